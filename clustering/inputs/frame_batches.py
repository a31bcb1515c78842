"""Reads a data frame or an Arrow stream as batches whose types Parquet can hold."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError, listed
from clustering.inputs.kinds import retyped
from clustering.inputs.parquet import VIEWS
from clustering.inputs.table import repeated_name
from clustering.job.frames import STORED_FRAME, is_lazy_polars, is_pandas_frame

_CELLS_AT_ONCE = 2**20  # of those that are converted, so that no frame is copied whole
_VIEWS = VIEWS | {
    # Polars' categories, where they lie within lists or structs
    pa.dictionary(code, pa.string_view(), ordered): pa.dictionary(code, pa.large_string(), ordered)
    for code in (pa.uint8(), pa.uint16(), pa.uint32())
    for ordered in (False, True)
}


def read_batches(rows: Any) -> Iterator[pa.RecordBatch]:
    """Yield the `rows` in order, a few at a time. All batches have one schema."""
    if is_pandas_frame(rows):
        yield from _from_pandas(rows)
        return
    with _source_explained():
        stream = rows.collect_batches() if is_lazy_polars(rows) else rows
        with pa.RecordBatchReader.from_stream(stream) as reader:
            schema = _storable(reader.schema)
            for batch in reader:
                for part in _slices(len(batch), len(schema)):
                    yield _converted(batch[part], schema)


@contextmanager
def _source_explained() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{STORED_FRAME}: this could not be read to its end as a table ({cause}). Mend the "
            "frame or the query, and give the job a new one."
        ) from error


def _slices(rows: int, columns: int) -> Iterator[slice]:
    step = max(_CELLS_AT_ONCE // columns, 1024)
    return (slice(start, start + step) for start in range(0, rows, step))


def _storable(schema: pa.Schema) -> pa.Schema:
    """Return the schema in plain types, or refuse it before any row is taken from a stream."""
    if not schema.names:
        raise InputError(f"{STORED_FRAME}: there are no columns. Check the step that makes it.")
    if len(set(schema.names)) < len(schema):
        raise repeated_name(STORED_FRAME, schema.names)
    fields = [pa.field(field.name, _plain(field.type)) for field in schema]
    if unfit := [f'"{field.name}" ({field.type})' for field in fields if not _fits_parquet(field)]:
        raise InputError(
            f"{STORED_FRAME}: Parquet has no type for {listed(unfit, 3)}. Cast each to a number or "
            "to text, or leave it out of the frame or the query."
        )
    return pa.schema(fields, schema.metadata)


def _plain(kind: pa.DataType) -> pa.DataType:
    """Views and dictionaries would bring the values of all rows along with each slice."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return _plain(kind.value_type)
    if isinstance(kind, pa.OpaqueType):  # as which ADBC gives the digits of a NUMERIC
        return _plain(kind.storage_type)
    return retyped(kind, _VIEWS)


def _fits_parquet(field: pa.Field) -> bool:
    with suppress(pa.ArrowException):
        pq.ParquetWriter(pa.MockOutputStream(), pa.schema([field])).close()
        return True
    return False


def _converted(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    def converted(values: pa.Array, kind: pa.DataType) -> pa.Array:
        if pa.types.is_dictionary(values.type):  # Arrow cannot decode a dictionary of views
            return values.dictionary.cast(kind).take(values.indices)
        return values if values.type == kind else values.cast(kind)

    return pa.record_batch(list(map(converted, batch.columns, schema.types)), schema)


def _from_pandas(frame: Any) -> Iterator[pa.RecordBatch]:
    """Named levels of the index become columns, and are marked as pandas marks them in Parquet."""
    names = [str(name) for name in frame.columns]
    levels = {
        str(name): frame.index.get_level_values(place).to_series()
        for place, name in enumerate(frame.index.names)
        if name is not None and str(name) not in names
    }
    columns = [_typed(values) for _, values in (*frame.items(), *levels.items())]
    schema = pa.schema(
        zip([*names, *levels], (pa.array(column[:0]).type for column in columns), strict=True),
        {"pandas": json.dumps({"index_columns": list(levels)})},
    )
    schema = _storable(schema)
    for part in _slices(len(frame), len(schema)):
        table = pa.table([pa.array(column[part]) for column in columns], schema.names)
        yield from (_converted(batch, schema) for batch in table.to_batches())


def _typed(series: Any) -> Any:
    """Return a pandas column as an array of which every slice has the same type in Arrow.

    Values that share no type, such as numbers among words, become text, as in a CSV file.
    """
    import pandas as pd

    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        values = series.array
        if series.dtype == object:  # only all its values show its type
            values = pd.arrays.ArrowExtensionArray(pa.array(series))
        kind = _plain(pa.array(values[:0]).type)
        # The only extension types written in Python are pandas' periods and intervals.
        if not isinstance(kind, pa.ExtensionType) and _fits_parquet(pa.field("", kind)):
            return values
    return series.astype(object).map(str, na_action="ignore").astype("str").array
