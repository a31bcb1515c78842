"""The published runs of an output folder: listing them, and removing the old ones."""

import logging
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from clustering.errors import InputError
from clustering.results.folder import RUN_NAME, Draft
from clustering.results.pointer import latest_run
from clustering.results.run import Run
from clustering.storage import entries, reaching

log = logging.getLogger(__name__)


def published_runs(out: Path) -> list[Run]:
    """Oldest first. Only folders with our name and our metrics, of a format that we know."""
    unpublished = {work.name for work in entries(out / ".work")}
    latest, runs = latest_run(out), []
    for path in sorted(entries(out / "runs"), key=str):
        ours = RUN_NAME.fullmatch(path.name) and not path.is_symlink()
        if ours and (path == latest or path.name not in unpublished):
            with suppress(InputError):
                if {"kind", "models", "rows"} <= (run := Run(path)).metrics.keys():
                    runs.append(run)
    return runs


def started(run: str) -> datetime:
    """When the run of this name began."""
    return datetime.strptime(run.partition("-")[0], "%Y%m%dT%H%M%S%f%z")


def list_runs(out: Path) -> list[dict[str, Any]]:
    with reaching(out):
        latest = latest_run(out)
    if latest is None:
        raise InputError(f"{out}: there are no runs here. Name the output folder of a job.")
    return [
        {
            "run": run.path.name,
            "path": str(run.path),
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
        for run in (published_runs(out) or [Run(latest)])
    ]


def remove_old_runs(draft: Draft, retain: int, spare: str | None) -> None:
    """Leave the latest run, the newest others up to `retain` in all, and the run at `spare`."""
    try:
        latest = latest_run(draft.out)
        others = [run.path for run in published_runs(draft.out) if run.path != latest]
        for path in others[::-1][retain - 1 :]:
            if not (spare and (spare + "/").startswith(f"{path}/")):
                draft.remove_run(path.name)
    except OSError as error:  # the run is published, and must not count as failed
        log.warning("Old runs could not be removed (%s). Check the folder's permissions.", error)
