"""Tells Prefect what a run found: artifacts for people, and events for automations."""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.events import emit_event
from prefect.runtime import deployment

from clustering.flows.page import answer_page
from clustering.report import answer
from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.drift import by_column
from clustering.results.stored.run import Run
from clustering.results.stored.tables import read_clusters

log = logging.getLogger("clustering.announcing")

_MOST_ROWS = 200  # of an artifact; the run's files have all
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
    """Send Prefect the answer of a `run` in the folder `out`, and a new run's tables and events."""
    if not run.unchanged:
        _send_tables_and_events(run, out)
    with warn_on_failure("the run's answer"):  # last, since the UI puts the newest first
        headlines = (answer.headline(run.metrics, name) for name in run.metrics["models"])
        create_markdown_artifact(answer_page(run), _key(run, out, "answer"), "\n\n".join(headlines))


def _send_tables_and_events(run: Run, out: str) -> None:
    with warn_on_failure("the run's tables"):
        for name, (description, records) in _tables(run).items():
            if records:
                create_table_artifact(_rows(records), _key(run, out, name), description)
    resource = {
        "prefect.resource.id": f"clustering.output.{out}",
        "prefect.resource.name": short_name(out),
    }
    with warn_on_failure("the run's events"):  # run.metrics may be read from storage
        for event, payload in _events(run):
            with warn_on_failure(f"the event {event}"):
                emit_event(event, resource, payload={"run": str(run.path), **payload})


def _key(run: Run, out: str, name: str) -> str:
    """Return an artifact's key, of which Prefect keeps one history: the deployment's or folder's.

    Keys have only a-z, digits and dashes, so a digest keeps apart the names that then look alike.
    """
    owner = deployment.name or out
    digest = hashlib.sha256(f"{run.metrics['kind']} {owner}".encode()).hexdigest()[:6]
    return "-".join([*re.findall("[a-z0-9]+", short_name(owner).lower()[:60]), digest, name])


def _rows(records: Records) -> Records:
    """Return rows that all have the same keys. The UI draws no table from a dict of columns."""
    shown = records[:_MOST_ROWS]
    names = dict.fromkeys(name for record in shown for name in record)
    return [{name: _rounded(record.get(name)) for name in names} for record in shown]


def _rounded(value: Any) -> Any:
    """Keep four digits of a float, and all before its point."""
    if not isinstance(value, float):
        return value
    return round(value, 0) if abs(value) >= 1000 else float(f"{value:.4g}")


def _tables(run: Run) -> dict[str, tuple[str, Records]]:
    models = run.metrics["models"]
    most = _MOST_ROWS // len(models)
    sweep = [
        {"model": name, "k": entry["k"], "chosen": "chosen" * entry.pop("chosen"), **entry}
        for name, model in models.items()
        for entry in answer.sweep_around_choice(model, most)
    ]
    segments = [
        {"model": name, "cluster": cluster, "name": called, "rows": rows}
        for name, model in models.items()
        for cluster, called, rows in answer.largest_segments(model, most)
    ]
    profiles = [{"model": name, **row} for name in models for row in _profile(run, name, most)]
    changes = sorted(_changes(run), key=lambda row: not row["alert"])
    return {
        "sweep": ("The best fit at each K", sweep),
        "segments": ("Each cluster's name and size", segments),
        "profiles": (f"Each cluster's mean features. {coverage(run.metrics)}".strip(), profiles),
        "drift": ("What has changed, alerts first", changes),
    }


def _profile(run: Run, name: str, most: int) -> Records:
    """Return the first rows of the profile. A list has no mean to show, and is left out."""
    model = run.models[name]
    elements = [f for column in model.decoder.columns if column.width for f in column.features]
    ids = model.ids.tolist()[: 1 + most // (len(model.features) - len(elements) or 1)]
    table = read_clusters(run.path / name / "profile.parquet", ids).select(_PROFILE)
    shown = ~pc.field("feature").isin(pa.array(elements, pa.string()))
    return list(table.filter(shown)[:most].to_pylist())


def _changes(run: Run) -> Iterator[dict[str, Any]]:
    if not (drift := run.metrics.get("drift")):
        return
    for name, model in drift["models"].items():
        yield {"what": f"{name}: share far from every cluster", **model["far"]}
        for cluster in model["clusters"]:
            figures = {key: cluster[key] for key in ("before", "after", "alert")}
            yield {"what": f"{name}: share of cluster {cluster['id']}", **figures}
    for name, feature in by_column(
        drift["features"], next(iter(run.models.values())).decoder
    ).items():
        figures = {key: feature[key] for key in ("before", "after", "alert", "shift")}
        yield {"what": f"mean of {name}", **figures}
        if feature["missing"]["alert"]:
            yield {"what": f"share missing in {name}", **feature["missing"]}


def _events(run: Run) -> Iterator[tuple[str, dict[str, Any]]]:
    metrics = run.metrics
    if metrics.get("drift", {}).get("alert"):
        yield "clustering.drift.detected", {"reasons": metrics["drift"]["reasons"][:20]}
    if run.held:  # and so the live K is as it was
        yield "clustering.run.held", {"held": run.held, "reasons": metrics["held_reasons"]}
        return
    for name, model in metrics["models"].items():
        if model.get("previous_k", model["k"]) != model["k"]:
            keys = ("k", "previous_k", "new_ids", "retired_ids")
            yield "clustering.k.changed", {"model": name, **{key: model[key] for key in keys}}
