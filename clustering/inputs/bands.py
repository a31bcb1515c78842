"""Reads wide Parquet within a task's allowance of memory.

Arrow's reader holds a page and a dictionary of every column, which is gigabytes for a thousand.
So such a row group is read one band of columns after another into scratch files, and its rows are
put together from those.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.engine.allowance import granted
from clustering.engine.cancel import stop_if_asked
from clustering.errors import InputError
from clustering.inputs.leaves import column_leaves

_PAGE_BYTES = 2**20  # at which most writers end a page; no footer says how large pages are
_LARGER_PAGES = {"DuckDB": 100 * 2**20, "fastparquet": 2**31}  # by the writer's name
_PAGE_COPIES = 3  # as it is stored, decompressed, and as the column's dictionary
_FOOTER_GROWTH = 10  # when it is parsed


class ReaderBytes(NamedTuple):
    """About how much memory Arrow's reader holds for a file."""

    footer: int = 0
    column: int = 0  # for the costliest one
    columns: int = 0  # for all of them

    @classmethod
    def of(cls, footer: pq.FileMetaData) -> "ReaderBytes":
        costs = _leaf_bytes(footer, range(footer.num_row_groups))
        return cls(_FOOTER_GROWTH * footer.serialized_size, max(costs, default=0), sum(costs))


def read_in_bands(
    file: pq.ParquetFile, groups: Sequence[int], columns: Sequence[str], rows: int
) -> Iterator[pa.RecordBatch]:
    """Yield the `columns` of the row `groups`, at most `rows` at a time."""

    def read(groups: Sequence[int], band: Sequence[str]) -> Iterator[pa.RecordBatch]:
        for piece in file.iter_batches(rows, groups, list(band), use_threads=False):
            # Asked for a column `a.b`, Arrow adds the field `b` of any struct `a`.
            yield (
                piece if piece.num_columns == len(band) else piece.select(list(dict.fromkeys(band)))
            )

    allowance = granted()
    bands = _bands(file, groups, columns, allowance.bytes) if allowance else []
    if not allowance or len(bands) < 2:
        yield from read(groups, columns)
        return
    for group in groups:
        *early, last = (read([group], band) for band in bands)
        with ExitStack() as stack:
            spilled = [_spilled(band, allowance.scratch, stack) for band in early]
            yield from _side_by_side([*spilled, last])


def _leaf_bytes(footer: pq.FileMetaData, groups: Sequence[int]) -> list[int]:
    """Return what the reader holds for each leaf column of the largest of the `groups`."""
    group = max(map(footer.row_group, groups), key=lambda g: g.total_byte_size, default=None)
    if group is None or group.total_byte_size < _PAGE_BYTES:  # too little to look closer
        return []
    writer = footer.created_by or ""
    page = next((n for name, n in _LARGER_PAGES.items() if writer.startswith(name)), _PAGE_BYTES)
    chunks = map(group.column, range(group.num_columns))
    return [_PAGE_COPIES * min(page, chunk.total_uncompressed_size) for chunk in chunks]


def _bands(
    file: pq.ParquetFile, groups: Sequence[int], columns: Sequence[str], most: int
) -> list[list[str]]:
    """Cut `columns` into bands whose readers hold at `most` so many bytes, or are one column."""
    costs = _leaf_bytes(file.metadata, groups)
    if sum(costs) <= most:
        return [list(columns)]
    bands: list[list[str]] = []
    room, leaves = 0, column_leaves(file)
    for name in columns:
        cost = sum(costs[leaf] for leaf in leaves[name])
        if cost > room or not bands:
            bands.append([])
            room = most
        bands[-1].append(name)
        room -= cost
    return bands


def _spilled(
    pieces: Iterator[pa.RecordBatch], scratch: Path, stack: ExitStack
) -> Iterator[pa.RecordBatch]:
    """Write all `pieces` to a file that lasts as long as the `stack`, and return its reader."""
    path = scratch / f"{uuid4().hex}.band"
    stack.callback(path.unlink, missing_ok=True)
    with ExitStack() as writing:
        writer = None
        for piece in pieces:
            stop_if_asked()
            try:
                if writer is None:
                    sink = writing.enter_context(pa.OSFile(str(path), "wb"))
                    writer = pa.ipc.new_stream(sink, piece.schema)
                writer.write_batch(piece)
            except OSError as error:
                raise InputError(
                    f"{scratch.parent}: cannot hold one row group of this wide table ({error}). "
                    "Name another --scratch, raise --memory, or write smaller row groups."
                ) from error
    return (piece for piece in pa.ipc.open_stream(stack.enter_context(pa.OSFile(str(path)))))


def _side_by_side(bands: Sequence[Iterator[pa.RecordBatch]]) -> Iterator[pa.RecordBatch]:
    """Join the columns of `bands`, which have the same rows but may cut them differently."""
    heads = [next(band, None) for band in bands]
    while pieces := [head for head in heads if head is not None]:
        rows = min(map(len, pieces))
        arrays = [array for piece in pieces for array in piece[:rows].columns]
        schema = pa.schema([field for piece in pieces for field in piece.schema])
        yield pa.RecordBatch.from_arrays(arrays, schema=schema)
        heads = [
            piece[rows:] if len(piece) > rows else next(band, None)
            for piece, band in zip(pieces, bands, strict=True)
        ]
