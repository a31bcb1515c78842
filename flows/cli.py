"""The command `clustering`. It imports the heavy libraries only once it has a valid job."""

import signal
import sys
from pathlib import Path
from typing import Any

from clustering.errors import InputError
from clustering.job import Job, ScoreJob
from clustering.jobfile import make_job
from flows.arguments import parse_arguments
from flows.progress import printable, progress_shown


def main(arguments: list[str] | None = None) -> int:
    # A scheduler's request to stop then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        flags = parse_arguments(sys.argv[1:] if arguments is None else arguments)
        as_json = flags.pop("json", False)
        job = _job(flags.pop("command"), flags.pop("paths"), flags)
        with progress_shown():
            from flows.launch import launch
            from flows.summary import print_summary

            run = launch(job)
        if as_json:
            print((run.path / "metrics.json").read_text(encoding="utf-8"), end="")
        else:
            print_summary(run)
    except InputError as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        return _fail("interrupted.", 1)
    return 0


def _job(command: str, paths: list[str], flags: dict[str, Any]) -> Job | ScoreJob:
    file = Path(paths.pop(0)) if paths and paths[0].lower().endswith((".yaml", ".yml")) else None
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
    return job


def _fail(message: str, status: int) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return status
