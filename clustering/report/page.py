"""Gathers a run's stored files into the page."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pyarrow.compute as pc
import yaml
from markupsafe import Markup

from clustering.errors import InputError, listed
from clustering.job.frames import STORED_FRAME
from clustering.models.contract import Density, Nested
from clustering.report import findings
from clustering.report.alternatives import alternative_table
from clustering.report.charts import Chart, Look, looks
from clustering.report.comparison import comparison, most_important, takeaways
from clustering.report.curves import convergence_chart, shares_chart, sizes_chart, sweep_charts
from clustering.report.dendrogram import dendrogram
from clustering.report.diagnostics import crossing, drifted_columns
from clustering.report.grid import Grid
from clustering.report.maps import map_chart
from clustering.report.moves import ABSENT, Moves, describe_moves
from clustering.report.profile import Profile
from clustering.report.segments import Card, cards, heat_map
from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.figures import percent, rounded
from clustering.results.descriptions.given_names import GivenNames, with_given_names
from clustering.results.descriptions.migration import migration_sentence
from clustering.results.output.names import names_for
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.storage import is_file, locate, reaching

log = logging.getLogger(__name__)

_MOST_SEGMENTS, _MOST_JOB_CHARACTERS = 24, 50_000


@dataclass(frozen=True)
class ModelView:
    """All that the page shows of one model."""

    title: str
    objective_name: str
    metrics: dict[str, Any]
    looks: dict[int, Look]
    takeaways: list[str]
    comparison: Grid
    finding: str
    cards: list[Card]
    sampled: bool  # whether the quartiles are estimates
    importance: dict[str, float]
    heat: Grid
    alternatives: list[Grid]
    map: Chart
    sweep: list[Chart]
    tree: Chart | None
    convergence: Chart | None
    shares: Chart | None
    sizes: Chart | None  # if there are too many segments to show them all
    moves: Moves | None
    migration: Moves | None
    described_in_training: list[str]


def render(folder: Path, fitted: Mapping[str, FittedModel] | None = None) -> str:
    """Return the HTML of the report on the run in `folder`.

    A run that is being published gives its `fitted` models. Any other has today's names.
    """
    if not is_file(folder / "shares.parquet"):
        raise InputError(
            f"{folder}: there is no run with a report here. Name a run, or an output folder with "
            "a live run."
        )
    run = Run(folder)
    fitted = fitted or _renamed_models(run)
    metrics, job = run.metrics, (run.path / "job.yaml").read_text(encoding="utf-8")
    keep = yaml.safe_load(job).get("keep") or []
    models = {name: _view(run, fitted[name], keep) for name in metrics["models"]}
    drift, decoder = metrics.get("drift", {}), next(iter(fitted.values())).decoder
    return _template().render(
        title=locate(metrics["path"]).parent.parent.name,
        run=metrics,
        columns=[column.name for column in decoder.columns],
        models=models,
        coverage=coverage(metrics),
        crossings=[
            (pair, crossing(pair["cells"], *(models[name].cards for name in pair["models"])))
            for pair in metrics["agreement"]
        ],
        drifted=drifted_columns(drift.get("features", {}), decoder),
        job=job[:_MOST_JOB_CHARACTERS],
        from_frame=f"- {STORED_FRAME}" in job.splitlines(),
    )


def _renamed_models(run: Run) -> dict[str, FittedModel]:
    """Return a published run's models with the names given since, which its metrics get too."""
    given = _given_names(run)
    models = {name: with_given_names(model, given) for name, model in run.models.items()}
    for name, model in models.items():
        run.metrics["models"][name]["names"] = model.names
    return models


def _given_names(run: Run) -> GivenNames:
    """Return today's names. Those of a scoring run are kept where its models were trained."""
    home = run.path if run.metrics["kind"] == "training" else locate(run.metrics["previous"])
    try:
        with reaching(home):
            return names_for(home)
    except InputError as error:
        log.warning("The segments have the names that the run stored. %s", error)
        return {}


def _view(run: Run, model: FittedModel, keep: list[str]) -> ModelView:
    name, metrics = model.name, run.metrics["models"][model.name]
    title, objective_name = model.unscaled.title, model.unscaled.objective_name

    def records(file: str) -> list[dict[str, Any]]:
        table = run.table(file)
        found: list[dict[str, Any]] = table.filter(pc.equal(table["model"], name)).to_pylist()
        return found

    shares, profile = records("shares.parquet"), Profile(run, model, _MOST_SEGMENTS)
    moves, migration = (_moves(run, model, file) for file in ("moves", "migration"))
    compared = run.metrics.get("drift", {}).get("models", {}).get(name, {}).get("clusters", ())
    former = [
        *(c["id"] for c in compared),
        *metrics.get("retired_ids", ()),
        *(s["cluster"] for s in shares),
        *(move.cluster for move in (migration.shown if migration else ())),
    ]
    own = looks(cluster for cluster in dict.fromkeys([*metrics["ids"], *former]) if cluster >= 0)
    others = (
        run.metrics.get("alternatives", ()) if name == next(iter(run.metrics["models"])) else ()
    )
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
        takeaways(profile),
        comparison(profile, own),
        findings.finding(metrics, most_important(profile)),
        list(cards(profile, run.table(name, "typical.parquet"), _rules(run, name), keep, own)),
        bool(profile.figure("quartiles_from_sample").any()),
        profile.importance,
        heat_map(profile, own),
        [alternative_table(other, profile, own) for other in others],
        map_chart(title, model, run.table(name, "map.parquet"), own, profile.places),
        sweep,
        tree,
        convergence,
        shares_chart(title, shares, own),
        sizes_chart(metrics["sizes"]) if len(profile.ids) < metrics["k"] else None,
        moves,
        migration,
        [column.name for column in model.described],
    )


def _rules(run: Run, name: str) -> dict[int, dict[str, Any]]:
    """Return the rows of segments.parquet that have a rule, by cluster. Earlier runs have none."""
    stored = is_file(run.path / name / "segments.parquet")
    rows = run.table(name, "segments.parquet").to_pylist() if stored else []
    return {row["cluster"]: row for row in rows if row.get("rule")}


def _moves(run: Run, model: FittedModel, kind: str) -> Moves | None:
    """Read moves.parquet or migration.parquet. An id that carries on has today's name."""
    if not is_file(run.path / model.name / f"{kind}.parquet"):
        return None
    table, names = run.table(model.name, f"{kind}.parquet"), {}
    if "previous_segment" in table.column_names:
        earlier = (table[key].to_pylist() for key in ("previous_cluster", "previous_segment"))
        names = dict(zip(*earlier, strict=True))
    metrics = run.metrics["models"][model.name]
    return describe_moves(table, names | dict(zip(metrics["ids"], metrics["names"], strict=True)))


def _unbroken(text: str) -> Markup:
    """Escape a `text`, and keep a browser from ending a line at the hyphen of a short word."""
    pieces = re.split(r"(?<!\S)(?=\S{1,30}(?!\S))(\S+-\S+)", text)
    span = Markup('<span class="word">{}</span>')
    return Markup().join(span.format(p) if i % 2 else p for i, p in enumerate(pieces))


def _path(text: str) -> Markup:
    """Escape a `text`, and let a line end after each slash."""
    return Markup("/<wbr>").join(text.split("/"))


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
        "count": "{:,}".format,
        "listed": listed,
        "path": _path,
        "percent": percent,
        "unbroken": _unbroken,
        "rounded": rounded,
    }
    environment.globals |= {
        "ABSENT": ABSENT,
        "findings": findings,
        "migration_sentence": migration_sentence,
        "zip": zip,
    }
    return environment.get_template("page.html")
