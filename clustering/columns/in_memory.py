"""Takes a model's columns from a table in memory, and checks them as those of a file."""

from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa

from clustering.columns.agreement import as_trained, check_forms
from clustering.columns.column import Column
from clustering.columns.evidence import SAMPLED_ROWS, Evidence, Form, Head
from clustering.columns.names import missing_in
from clustering.errors import InputError, listed, suggest
from clustering.inputs.batch import Batch
from clustering.inputs.kinds import folded

_NAME = "The table"


def read_frame(
    frame: Any, trained: Sequence[Column], missing: Sequence[str], warn: Callable[[str], None]
) -> tuple[Batch, tuple[Column, ...]]:
    """Return the rows of the `trained` columns, and those columns as they are read here."""
    names = getattr(frame, "column_names", None)
    if names is None and (names := getattr(frame, "columns", None)) is None:
        raise InputError(
            f"The model reads columns by name, and this {type(frame).__name__} has none. Give a "
            f"pandas, Polars or Arrow table that has {listed(column.name for column in trained)}."
        )
    table = pa.table({own.name: _values(frame, list(names), own.name) for own in trained})
    columns = []
    for column, values in zip(trained, table.columns, strict=True):
        form, first = Form(values.type), values[:SAMPLED_ROWS]
        first = values.drop_null()[:SAMPLED_ROWS] if first.null_count == len(first) else first
        heads = [Head(_NAME, form, chunk) for chunk in first.chunks]
        evidence = Evidence(column.name, {form: _NAME}, heads, missing_in(column.name, missing))
        columns.append(as_trained(column, evidence, None))
        for note in check_forms(columns[-1], evidence, "Convert it to what it was in training."):
            warn(note)
    return Batch(table.to_batches()), tuple(columns)


def _values(frame: Any, names: list[Any], name: str) -> pa.ChunkedArray:
    alike = [own for own in names if own == name] or [
        own for own in names if folded(str(own)) == folded(name)
    ]
    if not alike:
        raise InputError(f'{_NAME} has no column "{name}". {suggest(name, map(str, names))}')
    if len(alike) > 1:
        raise InputError(f'{_NAME} has {len(alike)} columns called "{name}". Keep one.')
    try:
        values = frame[alike[0]]
        values = values.to_arrow() if hasattr(values, "to_arrow") else values
        values = pa.table({name: values})[name]
    except (pa.ArrowException, TypeError, OverflowError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f'{_NAME}: column "{name}" cannot be read ({cause}). Give it one type, in memory.'
        ) from error
    # Arrow cannot filter a view.
    return values.cast(pa.large_string()) if pa.types.is_string_view(values.type) else values
