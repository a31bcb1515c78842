"""Gathers a run's stored files into the page."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pyarrow.compute as pc

from clustering.errors import InputError, listed
from clustering.job.frames import STORED_FRAME
from clustering.models.contract import Density, Nested
from clustering.report import findings
from clustering.report.charts import Chart, Look, looks
from clustering.report.curves import convergence_chart, shares_chart, sizes_chart, sweep_charts
from clustering.report.dendrogram import dendrogram
from clustering.report.maps import map_chart
from clustering.report.moves import Moves, describe_moves
from clustering.report.segments import Segments, describe_segments, heat_colour
from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.figures import as_date, beside, percent, rounded
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.results.stored.tables import read_table
from clustering.storage import is_file, locate

_MOST_CROSSED, _MOST_MOVED, _MOST_JOB_CHARACTERS = 16, 8, 50_000


@dataclass(frozen=True)
class ModelView:
    title: str
    objective_name: str
    metrics: dict[str, Any]
    looks: dict[int, Look]
    segments: Segments
    finding: str
    map: Chart
    sweep: list[Chart]
    tree: Chart | None
    convergence: Chart | None
    shares: Chart | None
    sizes: Chart | None  # if there are too many segments to show them all
    moves: Moves | None
    described_in_training: list[str]


def render(folder: Path, fitted: Mapping[str, FittedModel] | None = None) -> str:
    """Return the HTML of the report on the run in `folder`. `fitted` saves reading its models."""
    if not is_file(folder / "shares.parquet"):
        raise InputError(
            f"{folder}: there is no run with a report here. Name a run, or an output folder with "
            "a live run."
        )
    run = Run(folder)
    metrics = run.metrics
    models = {name: _view(run, (fitted or run.models)[name]) for name in metrics["models"]}
    features = metrics.get("drift", {}).get("features", {})
    job = (folder / "job.yaml").read_text(encoding="utf-8")[:_MOST_JOB_CHARACTERS]
    return _template().render(
        title=locate(metrics["path"]).parent.parent.name,
        run=metrics,
        models=models,
        coverage=coverage(metrics),
        crossings=[_crossing(pair, models) for pair in metrics["agreement"]],
        moved=sorted(features.items(), key=lambda pair: -abs(pair[1]["shift"] or 0))[:_MOST_MOVED],
        job=job,
        from_frame=f"- {STORED_FRAME}" in job.splitlines(),
    )


def _view(run: Run, model: FittedModel) -> ModelView:
    name, metrics = model.name, run.metrics["models"][model.name]
    title, objective_name = model.unscaled.title, model.unscaled.objective_name

    def records(file: str) -> list[dict[str, Any]]:
        table = run.table(file)
        found: list[dict[str, Any]] = table.filter(pc.equal(table["model"], name)).to_pylist()
        return found

    shares = records("shares.parquet")
    compared = run.metrics.get("drift", {}).get("models", {}).get(name, {}).get("clusters", ())
    former = [
        *(c["id"] for c in compared),
        *metrics.get("retired_ids", ()),
        *(s["cluster"] for s in shares),
    ]
    own = looks(dict.fromkeys([*metrics["ids"], *former]))
    segments, moves = describe_segments(run, name, own), run.path / name / "moves.parquet"
    sweep, tree, convergence = [], None, None
    if metrics["sweep"]:
        trials = records("sweep.parquet")
        if len({entry["k"] for entry in metrics["sweep"]}) > 1:
            sweep = list(sweep_charts(metrics, trials, objective_name))
        if isinstance(model.scaled, Nested):
            tree = dendrogram(model.scaled, [own[i] for i in metrics["ids"]])
        else:
            history = records("history.parquet")
            convergence = convergence_chart(
                title, history, trials, isinstance(model.unscaled, Density)
            )
    return ModelView(
        title,
        objective_name,
        metrics,
        own,
        segments,
        findings.finding(metrics, [row[0]["feature"] for row in segments.heat[:3]]),
        map_chart(title, model, run.table(name, "map.parquet"), own, segments.places),
        sweep,
        tree,
        convergence,
        shares_chart(title, shares, own),
        sizes_chart(metrics["sizes"]) if len(segments.shown) < metrics["k"] else None,
        describe_moves(read_table(moves)) if is_file(moves) else None,
        [column.name for column in model.described],
    )


def _crossing(pair: dict[str, Any], models: dict[str, ModelView]) -> dict[str, Any]:
    first, second = (models[name] for name in pair["models"])
    down, across = (
        sorted(
            sorted(view.segments.shown, key=lambda s: -s.rows)[:_MOST_CROSSED],
            key=lambda s: s.look.id,
        )
        for view in (first, second)
    )
    return {
        "first": first,
        "second": second,
        "down": down,
        "across": across,
        "index": pair["adjusted_rand_index"],
        "cells": {(a, b): rows for a, b, rows in pair["cells"]},
    }


def _figure(row: dict[str, Any], key: str) -> str:
    """Write one figure of a profile's row. A category's level has only its mean, a share."""
    if row["category"]:
        return percent(row[key]) if key.endswith("mean") and row[key] is not None else ""
    dated = row.get("mean_date") and row[key] is not None
    if dated and not key.endswith("std"):
        return as_date(row[key])
    return beside(row[key], row["overall_std"] or 0) + " days" * bool(dated)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "beside": beside,
        "figure": _figure,
        "count": "{:,}".format,
        "heat": heat_colour,
        "listed": listed,
        "percent": percent,
        "rounded": rounded,
    }
    environment.globals |= {"findings": findings, "zip": zip}
    return environment.get_template("page.html")
