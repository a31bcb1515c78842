"""The small tables of a run: the sweep, the history and the profiles."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.features.moments import Moments
from clustering.fitting.trials import Trial
from clustering.results.documents import FORMAT
from clustering.results.fitted import FittedModel
from clustering.selection.choice import Choice


def sweep_table(trials: Sequence[Trial], choices: Iterable[Choice]) -> pa.Table:
    choices = list(choices)
    scores = {id(c.trial): finite(c.scores) for choice in choices for c in choice.candidates}
    unscored = dict.fromkeys(name for names in scores.values() for name in names)
    return _table(
        _identity(trial)
        | {
            "restart_objective": trial.restart_objective,
            "origin": trial.origin,
            "sample_objective": trial.on_sample.statistics.objective,
            "objective": trial.on_rows.statistics.objective if trial.on_rows else None,
            "iterations": trial.fit.iterations,
            "converged": trial.fit.converged,
            "best": id(trial) in scores,
            "chosen": any(trial is choice.winner for choice in choices),
        }
        | unscored
        | scores.get(id(trial), {})
        for trial in trials
    )


def history_table(trials: Sequence[Trial]) -> pa.Table:
    return _table(
        _identity(trial)
        | {"iteration": i, "objective": value, "repaired": i in trial.on_rows.repairs}
        for trial in trials
        if trial.on_rows
        for i, value in enumerate(trial.on_rows.history)
    )


def profile_table(model: FittedModel, moments: Moments) -> pa.Table:
    deviations = np.sqrt(moments.variance)
    return _table(
        {
            "cluster": int(cluster),
            "feature": feature,
            "weight": moments.weight[c, j],
            "mean": moments.mean[c, j] if moments.weight[c, j] else None,
            "std": deviations[c, j] if moments.weight[c, j] else None,
        }
        for c, cluster in enumerate(model.ids)
        for j, feature in enumerate(model.features)
    )


def write_table(path: Path, table: pa.Table) -> None:
    with path.open("wb") as file:
        pq.write_table(table, file)


def finite(scores: dict[str, float]) -> dict[str, float | None]:
    return {name: float(value) if math.isfinite(value) else None for name, value in scores.items()}


def _identity(trial: Trial) -> dict[str, Any]:
    model, variant, k = trial.slot
    return {"model": model, "covariance": variant, "k": k, "restart": trial.restart}


def _table(records: Iterable[dict[str, Any]]) -> pa.Table:
    table = pa.Table.from_pylist(list(records))
    # A column has one type in every run, also in those where it is all null.
    fields = [
        field.with_type(pa.string() if field.name == "covariance" else pa.float64())
        if pa.types.is_null(field.type)
        else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields, metadata={"format": str(FORMAT)}))
