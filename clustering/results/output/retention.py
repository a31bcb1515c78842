"""The runs of an output folder: which were published, and which retention no longer covers."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from clustering.errors import InputError
from clustering.results.output.pointer import latest_run
from clustering.results.stored.documents import Damaged, TooNew
from clustering.results.stored.run import Run
from clustering.storage import address, entries, is_file, is_http, reaching

RUN_NAME = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{4}")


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
    """Return the published runs of `out`, in the order in which they began."""
    return [run for run, published in _finished_runs(out) if published]


def _finished_runs(out: Path) -> list[tuple[Run, bool]]:
    """Return the runs that we can read, each with whether it was surely published."""
    runs: list[Run] = []
    for path, info in sorted(entries(out / "runs").items(), key=lambda entry: entry[0].name):
        if RUN_NAME.fullmatch(path.name) and not info.get("islink"):
            with suppress(TooNew):
                runs += filter(None, [finished_run(path)])
    # Listed after the runs, since a run's work folder is made before the run.
    doubtful = set(work_folders(out).values())
    latest = latest_run(out)
    doubtful -= {latest and latest.name, *(run.metrics.get("follows") for run in runs)}
    # Runs of version 0.1.0 do not record `follows`, but their shares name the runs before them.
    if doubtful and latest and is_file(latest / "shares.parquet"):
        doubtful -= set(Run(latest).table("shares.parquet")["run"].to_pylist())
    return [(run, run.path.name not in doubtful) for run in runs]


def started(run: str) -> datetime:
    """Return when the run of this name began."""
    return datetime.strptime(run.partition("-")[0], "%Y%m%dT%H%M%S%f%z")


def list_runs(out: Path) -> list[dict[str, Any]]:
    with reaching(out):
        latest = latest_run(out)
        runs = published_runs(out) if latest and not is_http(out) else []
    if latest is None:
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
            "latest": run.path == latest,
        }
        for run in (runs or [Run(latest)])
    ]


def expired_runs(out: Path, retain: int, is_live: Callable[[str], bool]) -> Iterator[Path]:
    """Yield the runs to remove. The latest and the newest by date stay, `retain` in all.

    A run that may not have been published takes no place among those, and stays while it is live.
    """
    runs = _finished_runs(out)
    latest, kept = latest_run(out), 1
    for run, published in sorted(runs, key=lambda pair: _date(pair[0]))[::-1]:
        if run.path == latest:
            continue
        if kept < retain:
            kept += published
        elif published or not is_live(run.path.name):
            yield run.path


def _date(run: Run) -> str:
    return str(run.metrics.get("date") or started(run.path.name).date())
