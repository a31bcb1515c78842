"""The runs of an output folder: which were published, and which retention no longer covers."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from clustering.errors import InputError
from clustering.results.output.pointer import Pointer, read_pointer
from clustering.results.stored.documents import Damaged, TooNew
from clustering.results.stored.run import RUN_NAME, Run
from clustering.storage import address, entries, is_file, is_http, reaching


def work_folders(out: Path) -> dict[Path, str]:
    """Return the folders in .work that belong to a run, each with that run's name."""
    names = {folder: folder.name.removesuffix(".draft") for folder in entries(out / ".work")}
    return {folder: name for folder, name in names.items() if RUN_NAME.fullmatch(name)}


def finished_run(path: Path) -> Run | None:
    """Return the run at `path`, or None if it lacks the metrics that follow its labels."""
    with suppress(Damaged):
        run = Run(path)
        if is_file(path / "metrics.json") and {"kind", "models", "rows"} <= run.metrics.keys():
            return run
    return None


def published_runs(out: Path) -> list[Run]:
    """Return the runs of `out` that are held or have been live, in the order that they began."""
    return [run for run, published in _finished_runs(out) if published]


def is_held(run: Run, pointer: Pointer) -> bool:
    return "held" in run.metrics and not pointer.periods(run.path.name)


def _finished_runs(out: Path) -> list[tuple[Run, bool]]:
    """Return the runs that we can read, each with whether it was surely published."""
    runs: list[Run] = []
    for path, info in sorted(entries(out / "runs").items(), key=lambda entry: entry[0].name):
        if RUN_NAME.fullmatch(path.name) and not info.get("islink"):
            with suppress(TooNew):
                runs += filter(None, [finished_run(path)])
    # Listed after the runs, since a run's work folder is made before the run.
    doubtful = set(work_folders(out).values())
    pointer = read_pointer(out)
    doubtful -= {period.run for period in pointer.history}
    doubtful -= {run.metrics.get("follows") for run in runs}
    # Nothing points to a held run. It is whole once it has its report, which is written last.
    held = [run.path for run in runs if run.path.name in doubtful and "held" in run.metrics]
    doubtful -= {path.name for path in held if is_file(path / "report.html")}
    # Runs of version 0.1.0 do not record `follows`, but their shares name the runs before them.
    latest = Run(out / "runs" / pointer.live)
    if doubtful and is_file(latest.path / "shares.parquet"):
        doubtful -= set(latest.table("shares.parquet")["run"].to_pylist())
    return [(run, run.path.name not in doubtful) for run in runs]


def started(run: str) -> datetime:
    """Return when the run of this name began."""
    return datetime.strptime(run.partition("-")[0], "%Y%m%dT%H%M%S%f%z")


def list_runs(out: Path) -> list[dict[str, Any]]:
    with reaching(out):
        pointer = read_pointer(out)
        runs = [] if is_http(out) else published_runs(out)
    if not (runs or pointer.live):
        raise InputError(
            f"{address(out)}: there are no runs here. Name the output folder of a job."
        )
    return [
        {
            "run": run.path.name,
            "path": address(run.path),
            "started": started(run.path.name).isoformat(timespec="seconds"),
            "date": run.metrics.get("date"),
            "kind": run.metrics["kind"],
            "rows": run.metrics["rows"]["used"],
            "models": {
                name: {key: model[key] for key in ("k", "verdict", "objective", "ids", "sizes")}
                for name, model in run.metrics["models"].items()
            },
            "drift": run.metrics.get("drift", {}).get("alert"),
            "latest": run.path.name == pointer.live,
            "held": run.metrics["held"] if is_held(run, pointer) else [],
            "live": [
                {"since": period.since, "until": period.until, "promoted": period.promoted}
                for period in pointer.periods(run.path.name)
            ],
        }
        for run in (runs or [Run(out / "runs" / pointer.live)])
    ]


def expired_runs(
    out: Path, pointer: Pointer, retain: int, only_held: bool, may_be_running: Callable[[str], bool]
) -> list[str]:
    """Return the runs to remove. The live one and the newest by date stay, `retain` in all.

    So do as many held runs, the last to begin. A run that may not have been published takes no
    place among either, and stays while it may be running.
    """
    runs = {run.path.name: (run, published) for run, published in _finished_runs(out)}
    runs.pop(pointer.live, None)
    held = [name for name, (run, published) in runs.items() if published and is_held(run, pointer)]
    expired, kept = {*held[:-retain], *runs.keys() & pointer.expired}, 1
    others = [] if only_held else [pair for name, pair in runs.items() if name not in held]
    for run, published in sorted(others, key=lambda pair: _date(pair[0]))[::-1]:
        if kept < retain:
            kept += published
        elif published or not may_be_running(run.path.name):
            expired.add(run.path.name)
    return sorted(expired)


def _date(run: Run) -> str:
    return str(run.metrics.get("date") or started(run.path.name).date())
