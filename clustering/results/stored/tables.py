"""The small tables of a run: the sweep and the fits' history, and how all are stored."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.fitting.trials import Trial
from clustering.results.stored.documents import FORMAT, damaged
from clustering.selection.choice import Choice
from clustering.storage import writing


def sweep_table(trials: Sequence[Trial], choices: Iterable[Choice]) -> pa.Table:
    choices = list(choices)
    scores = {id(trial): finite(own) for choice in choices for trial, own in choice.sweep}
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


def write_table(path: Path, table: pa.Table) -> None:
    write_tables(path, [table])


def write_tables(path: Path, tables: Iterable[pa.Table], **options: Any) -> None:
    """Write `tables` of one schema as the row groups of one file, with ParquetWriter's options."""
    with writing(path) as file, ExitStack() as stack:
        writer = None
        for table in tables:
            metadata = {**(table.schema.metadata or {}), "format": str(FORMAT)}
            schema = table.schema.with_metadata(metadata)
            writer = writer or stack.enter_context(pq.ParquetWriter(file, schema, **options))
            writer.write_table(table)


def read_table(path: Path, columns: list[str] | None = None) -> pa.Table:
    with _opened(path) as file:
        return file.read(columns, use_threads=False)


def read_clusters(path: Path, ids: Sequence[int]) -> pa.Table:
    """Read the rows of these clusters from profile.parquet, and skip the row groups of others."""
    with _opened(path) as file:
        groups = range(file.num_row_groups)
        ranges = (file.metadata.row_group(i).column(0).statistics for i in groups)
        tables = (
            file.read_row_group(i, use_threads=False)
            for i, held in zip(groups, ranges, strict=True)
            if any(held.min <= cluster <= held.max for cluster in ids)
        )
        return pa.concat_tables(table.filter(np.isin(table["cluster"], ids)) for table in tables)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    with path.open("rb") as file:
        try:
            # An Arrow thread that lets go of a Python file as Python exits aborts the process.
            yield pq.ParquetFile(file, pre_buffer=False)
        except pa.ArrowInvalid as error:
            raise damaged(path) from error


def finite(scores: Mapping[str, float]) -> dict[str, float | None]:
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
    return table.cast(pa.schema(fields))
