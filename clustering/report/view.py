"""Reads one model's stored files into the tables, charts and sentences of the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from clustering.models.contract import Density, Nested
from clustering.report import findings
from clustering.report.alternatives import alternative_table
from clustering.report.charts import Chart, Look, looks
from clustering.report.comparison import comparison, legend, most_important, takeaways
from clustering.report.curves import convergence_chart, shares_chart, sizes_chart, sweep_charts
from clustering.report.dendrogram import dendrogram
from clustering.report.grid import Grid
from clustering.report.maps import map_chart
from clustering.report.moves import Moves, describe_moves
from clustering.report.profile import Profile
from clustering.report.segments import Card, cards, heat_map
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.storage import is_file

_MOST_SEGMENTS = 24

Records = list[dict[str, Any]]


@dataclass(frozen=True)
class ModelView:
    """All that the page shows of one model."""

    title: str
    objective_name: str
    metrics: dict[str, Any]
    looks: dict[int, Look]
    takeaways: list[str]
    comparison: Grid
    legend: str
    finding: str
    cards: list[Card]
    sampled: bool  # whether the quartiles are estimates
    importance: dict[str, float]
    heat: Grid
    alternatives: list[Grid]
    map: Chart | None
    sweep: list[Chart]
    tree: Chart | None
    convergence: Chart | None
    shares: Chart | None
    sizes: Chart | None  # if there are too many segments to show them all
    moves: Moves | None
    migration: Moves | None
    described_in_training: list[str]


def view_of(run: Run, model: FittedModel, keep: list[str]) -> ModelView:
    """Gather one `model` of a `run`. Of real rows' ids, only the columns in `keep` are shown."""
    name, title, metrics = model.name, model.unscaled.title, run.metrics["models"][model.name]
    profile = Profile(run, model, _MOST_SEGMENTS)
    typical, plane, segments, moves, migration = (
        _stored(run, name, f"{file}.parquet")
        for file in ("typical", "map", "segments", "moves", "migration")
    )
    shares, trials = (_records(run, name, file) for file in ("shares.parquet", "sweep.parquet"))
    own = looks(dict.fromkeys(_ids(run, name, shares, migration)))
    names = _earlier_names(moves) | dict(zip(metrics["ids"], metrics["names"], strict=True))
    rules = {row["cluster"]: row for row in (segments.to_pylist() if segments else ())}
    others = (
        run.metrics.get("alternatives", ()) if name == next(iter(run.metrics["models"])) else ()
    )
    sweep, tree, convergence = [], None, None
    if len({entry["k"] for entry in metrics["sweep"]}) > 1:
        sweep = list(sweep_charts(metrics, trials, model.unscaled.objective_name))
    if trials and isinstance(model.scaled, Nested):
        tree = dendrogram(model.scaled, [own[i] for i in metrics["ids"]])
    elif history := _records(run, name, "history.parquet"):
        convergence = convergence_chart(title, history, trials, isinstance(model.unscaled, Density))
    return ModelView(
        title=title,
        objective_name=model.unscaled.objective_name,
        metrics=metrics,
        looks=own,
        takeaways=takeaways(profile),
        comparison=comparison(profile, own),
        legend=legend(profile),
        finding=findings.finding(metrics, most_important(profile)),
        cards=list(cards(profile, typical, rules, keep, own)),
        sampled=bool(profile.figure("quartiles_from_sample").any()),
        importance=profile.importance,
        heat=heat_map(profile, own),
        alternatives=[alternative_table(other, profile, own) for other in others],
        map=None if plane is None else map_chart(title, model, plane, own, profile.places),
        sweep=sweep,
        tree=tree,
        convergence=convergence,
        shares=shares_chart(title, shares, own),
        sizes=sizes_chart(metrics["sizes"]) if len(profile.ids) < metrics["k"] else None,
        moves=describe_moves(moves, names) if moves else None,
        migration=describe_moves(migration, names) if migration else None,
        described_in_training=[column.name for column in model.described],
    )


def _stored(run: Run, *parts: str) -> pa.Table | None:
    """Read a table that not every kind of run has, nor every format."""
    return run.table(*parts) if is_file(run.path.joinpath(*parts)) else None


def _records(run: Run, name: str, file: str) -> Records:
    table = _stored(run, file)
    return table.filter(pc.equal(table["model"], name)).to_pylist() if table else []


def _earlier_names(moves: pa.Table | None) -> dict[int, str]:
    if not moves:
        return {}
    return dict(
        zip(
            moves["previous_cluster"].to_pylist(),
            moves["previous_segment"].to_pylist(),
            strict=True,
        )
    )


def _ids(run: Run, name: str, shares: Records, migration: pa.Table | None) -> Iterator[int]:
    """Yield the ids of a model's clusters, and then the earlier ones that the page may show."""
    metrics = run.metrics["models"][name]
    yield from (*metrics["ids"], *metrics.get("retired_ids", ()))
    compared = run.metrics.get("drift", {}).get("models", {}).get(name, {}).get("clusters", ())
    yield from (cluster["id"] for cluster in compared)
    yield from (share["cluster"] for share in shares)
    yield from migration["previous_cluster"].drop_null().to_pylist() if migration else ()
