"""The command `clustering`. It imports the heavy libraries only once it has a valid job."""

import gc
import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from clustering.cli.arguments import parse_arguments
from clustering.cli.printing import printable
from clustering.cli.progress import progress_shown
from clustering.errors import Held, InputError, is_interruption
from clustering.job import Job, ScoreJob
from clustering.job.files import make_job
from clustering.job.revision import parse_merge
from clustering.storage import address, is_url, locate


def main(arguments: list[str] | None = None) -> int:
    # A scheduler's request to stop then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # So does a closed terminal, which would leave a temporary server behind. nohup still holds.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    try:
        flags = parse_arguments(sys.argv[1:] if arguments is None else arguments)
        as_json = flags.pop("json", False)
        command = flags.pop("command")
        paths = flags.pop("paths")
        if command == "runs":
            _runs(paths, as_json)
        elif command == "promote":
            _promote(paths, flags.get("table"))
        elif command == "revise":
            _revise(paths, flags, as_json)
        elif command == "name":
            _name(paths, flags.get("model"))
        elif command == "report":
            _report(paths)
        elif command == "export":
            _export(paths, **flags)
        elif command == "sample":
            _sample(paths, **flags)
        elif command == "serve":
            _serve(paths)
        elif isinstance(job := _job(command, paths, flags), Job) and command == "inspect":
            _inspect(job, as_json)
        else:
            _run(job, as_json)
    except Held as error:
        return _fail(str(error), 3)
    except InputError as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(error.strerror if error.strerror and not error.filename else str(error), 1)
    except (Exception, KeyboardInterrupt) as error:
        if not is_interruption(error):
            raise
        return _fail("interrupted.", 1)
    return 0


def _run(job: Job | ScoreJob, as_json: bool) -> None:
    runs: list[Any] = []
    try:
        with progress_shown():
            with _garbage_collection_skipped():
                from clustering.cli.launch import launch
                from clustering.cli.results import print_results
            runs += launch(job)
    finally:  # a held run is shown too, and so are the other days beside one that failed
        if runs:
            print_results(runs, ".." in str(job.date), as_json)


@contextmanager
def _garbage_collection_skipped() -> Iterator[None]:
    """Pause the garbage collector, and have it ignore from then on the objects that exist.

    Imports make many objects that live until exit. Scanning them again and again costs about a
    fifth of the processor time of a run on 1,000 rows.
    """
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()


def _inspect(job: Job, as_json: bool) -> None:
    with progress_shown("inspect"):
        from clustering.cli.listings import print_inspection
        from clustering.stages.inspect import inspect

        found = inspect(job)
    if as_json:
        print(json.dumps(found, indent=2, ensure_ascii=False))
    else:
        print_inspection(found)


def _runs(paths: list[str], as_json: bool) -> None:
    if len(paths) != 1:
        raise InputError("Name one output folder: clustering runs OUT")
    from clustering.cli.listings import print_runs
    from clustering.results.output.retention import list_runs

    runs = list_runs(_resolved(paths[0]))
    if as_json:
        print(json.dumps(runs, indent=2, ensure_ascii=False))
    else:
        print_runs(runs)


def _promote(paths: list[str], table: str | None) -> None:
    if len(paths) != 2:
        raise InputError("Name an output folder, then one of its runs: clustering promote OUT RUN")
    with progress_shown("promote"):
        from clustering.stages.promote import promote

        out, run = map(_resolved, paths)
        said = promote(out, run.name, table and address(_resolved(table)))
    print(printable(said))


def _revise(paths: list[str], flags: dict[str, Any], as_json: bool) -> None:
    if len(paths) != 1 or len(flags.keys() & {"alternative", "merge", "split"}) != 1:
        raise InputError("Name an output folder, and one of --alternative, --merge and --split.")
    if "merge" in flags:
        flags["merge"] = parse_merge(flags["merge"])
    with progress_shown():
        from clustering.cli.results import print_results
        from clustering.report.answer import why_held
        from clustering.stages.revise import revise

        run = revise(_resolved(paths[0]), **flags)
    print_results([run], False, as_json)
    if run.held and run.held != ["hold"]:
        raise Held(why_held(run), run)


def _resolved(path: str) -> Path:
    return locate(path) if is_url(path) else Path(path).resolve()


def _name(words: list[str], model: str | None) -> None:
    if not words:
        raise InputError('Name an output folder, then the names: clustering name OUT 0="Loyal"')
    from clustering.stages.name import name_segments

    for cluster, name in name_segments(locate(words[0]), words[1:], model).items():
        print(f"{cluster}  {printable(name)}")


def _report(paths: list[str]) -> None:
    if len(paths) != 1:
        raise InputError("Name one run or output folder: clustering report RUN > FILE.html")
    from clustering.report.page import render
    from clustering.results.output.pointer import run_at

    sys.stdout.buffer.write(render(run_at(locate(paths[0]))).encode(errors="replace"))


def _export(paths: list[str], sql: str, source: str, model: str | None = None) -> None:
    if len(paths) != 1:
        raise InputError("Name one model: clustering export MODEL --sql DIALECT --source TABLE")
    with progress_shown("export"):
        from clustering.stages.export import export_sql

        query = export_sql(locate(paths[0]), model, sql, source)
    sys.stdout.buffer.write(f"{query}\n".encode(errors="surrogateescape"))


def _sample(paths: list[str], rows: int, out: str, seed: int) -> None:
    if len(paths) != 1:
        raise InputError("Name one model: clustering sample MODEL --rows N --out FILE.parquet")
    if rows < 1 or seed < 0:
        raise InputError("Give --rows a number from 1 up, and --seed one from 0 up.")
    from clustering.stages.sample import write_draw

    write_draw(locate(paths[0]), rows, locate(out), seed)
    print(f"Wrote {rows:,} rows to {printable(out)}")


def _serve(paths: list[str]) -> None:
    jobs = {Path(path): make_job({}, Path(path)) for path in paths}
    if not jobs or len({file.stem for file in jobs}) < len(jobs):
        raise InputError(
            "Name job files, each with a name of its own for its deployment: "
            "clustering serve JOB.yaml..."
        )
    from clustering.cli.launch import NO_TELEMETRY, default_to

    default_to(NO_TELEMETRY)
    from clustering.flows.serve import serve_jobs

    serve_jobs(jobs)


def _job(command: str, paths: list[str], flags: dict[str, Any]) -> Job | ScoreJob:
    is_file = paths and paths[0].lower().endswith((".yaml", ".yml")) and not is_url(paths[0])
    file = Path(paths.pop(0)) if is_file else None
    if command == "score" and not file and "fitted" not in flags:
        if len(paths) < 2:
            raise InputError(
                "Name the model, then the data: clustering score MODEL DATA... --out DIR"
            )
        flags["fitted"] = paths.pop(0)
    if paths:
        flags["data"] = [*paths, *flags.get("data", ())]
    if not file and "data" not in flags:
        raise InputError(f"Name a job file or the data. See clustering {command} --help.")
    job = make_job(flags, file)
    if command == "score" and isinstance(job, Job):
        raise InputError(
            f'{file}: a scoring job names its model in the key "fitted". Add that key.'
        )
    if command == "inspect" and isinstance(job, ScoreJob):
        raise InputError(f"{file}: this is a scoring job. Inspect a training job, or the data.")
    return job


def _fail(message: str, status: int) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return status
