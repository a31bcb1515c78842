"""Tells Prefect what a run found: artifacts for people, and events for automations."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from clustering.results.stored.run import Run

log = logging.getLogger("clustering.announcing")

_MOST_ROWS = 500  # of an artifact; the run's files have all
_PROFILE = ["cluster", "name", "feature", "mean", "std", "overall_mean"]

Records = list[dict[str, Any]]


def short_name(out: str) -> str:
    """Return the output folder's name, without the characters that Prefect bans in names."""
    return re.sub(r"[%&<>]", "_", out.rstrip("/").rpartition("/")[2])


@contextmanager
def warn_on_failure(what: str) -> Iterator[None]:
    """Log a failure to tell Prefect `what`, and go on, since a run's result is its files."""
    try:
        yield
    except Exception as error:
        log.warning("Prefect did not get %s (%s). The run's files are not affected.", what, error)


def announce(run: Run, out: str) -> None:
    """Send Prefect the tables and events of a `run` that was published in the folder `out`."""
    with warn_on_failure("the run's tables"):
        for key, (description, records) in _tables(run).items():
            if records:
                names = dict.fromkeys(name for record in records for name in record)
                columns = {name: [row.get(name) for row in records[:_MOST_ROWS]] for name in names}
                create_table_artifact(columns, key=key, description=description)
    resource = {
        "prefect.resource.id": f"clustering.output.{out}",
        "prefect.resource.name": short_name(out),
    }
    with warn_on_failure("the run's events"):  # run.metrics may be read from storage
        for event, payload in _events(run.metrics):
            with warn_on_failure(f"the event {event}"):
                emit_event(event, resource, payload={"run": str(run.path), **payload})


def _tables(run: Run) -> dict[str, tuple[str, Records]]:
    models = run.metrics["models"]
    sweep = [{"model": name, **entry} for name in models for entry in models[name]["sweep"]]
    segments = [
        {"model": name, "cluster": cluster, "name": called, "rows": rows}
        for name, model in models.items()
        for cluster, called, rows in zip(model["ids"], model["names"], model["sizes"], strict=True)
    ]
    profiles = [
        {"model": name, **row}
        for name in models
        for row in run.profile(name).select(_PROFILE)[: _MOST_ROWS // len(models)].to_pylist()
    ]
    return {
        "sweep": ("The best fit at each K", sweep),
        "segments": ("Each cluster's name and size", segments),
        "profiles": ("Each cluster's features, in their own units", profiles),
        "drift": ("Changes since the earlier run", list(_changes(run.metrics.get("drift", {})))),
    }


def _changes(drift: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for name, model in drift.get("models", {}).items():
        yield {"what": f"{name}: share far from every cluster", **model["far"]}
        for cluster in model["clusters"]:
            figures = {key: cluster[key] for key in ("before", "after", "alert")}
            yield {"what": f"{name}: share of cluster {cluster['id']}", **figures}
    for name, feature in drift.get("features", {}).items():
        figures = {key: feature[key] for key in ("before", "after", "alert", "shift")}
        yield {"what": f"mean of {name}", **figures}
        if feature["missing"]["alert"]:
            yield {"what": f"share missing in {name}", **feature["missing"]}


def _events(metrics: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    if metrics.get("drift", {}).get("alert"):
        yield "clustering.drift.detected", {"reasons": metrics["drift"]["reasons"][:20]}
    for name, model in metrics["models"].items():
        if model.get("previous_k", model["k"]) != model["k"]:
            keys = ("k", "previous_k", "new_ids", "retired_ids")
            yield "clustering.k.changed", {"model": name, **{key: model[key] for key in keys}}
