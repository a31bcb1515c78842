"""Reads Parquet: a file's footer, the bounds of its row groups, and its rows in small pieces."""

import errno
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError
from clustering.inputs import int96
from clustering.inputs.kinds import retyped
from clustering.inputs.remote import open_remote
from clustering.storage import address, is_url

# Arrow cannot filter or take the rows of a view.
_VIEWS = {
    pa.string_view(): pa.large_string(),
    pa.binary_view(): pa.large_binary(),
    pa.json_(pa.string_view()): pa.large_string(),
}


@dataclass(frozen=True, eq=False)
class Part:
    """A Parquet file: the user's own, or a stretch of a text file that was converted."""

    name: str  # the file that the user knows
    path: Path
    schema: pa.Schema
    group_rows: tuple[int, ...]
    first_row: int = 0  # in the user's file
    partition: Mapping[str, pa.Scalar] = field(default_factory=dict)
    # Why a column cannot be used as numbers. Finding the line takes a read, so it is done late.
    faults: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    int96_columns: frozenset[str] = frozenset()
    by_arrow: bool = False  # whether Arrow wrote it


def read_footer(path: Path) -> Part:
    with _opened(path) as file:
        rows = tuple(file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))
        schema = _schema(file.schema_arrow.serialize().to_pybytes())
        by_arrow = (file.metadata.created_by or "").startswith("parquet-cpp")
        return Part(
            address(path), path, schema, rows, int96_columns=_int96_columns(file), by_arrow=by_arrow
        )


@lru_cache(maxsize=64)
def _schema(serialized: bytes) -> pa.Schema:
    """Parse a schema once, so that thousands of files share it and the work done on it."""
    schema = pa.ipc.read_schema(pa.py_buffer(serialized))
    fields = [column.with_type(retyped(column.type, _VIEWS)) for column in schema]
    return pa.schema(fields, schema.metadata)


def _int96_columns(file: pq.ParquetFile) -> frozenset[str]:
    leaves = [f"{leaf.path}." for leaf in file.schema if leaf.physical_type == "INT96"]
    return frozenset(
        column.name
        for leaf in leaves
        for column in file.schema_arrow
        if leaf.startswith(f"{column.name}.") and column.type != int96.in_microseconds(column.type)
    )


def read_bounds(path: Path, columns: Sequence[pa.Field]) -> list[dict[str, pa.Array]]:
    """Return each row group's least and greatest values, for the `columns` that store them."""
    with _opened(path) as file:
        leaves = {file.schema.column(i).path: i for i in range(len(file.schema))}
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        return [
            {
                column.name: bounds
                for column in columns
                if column.name in leaves
                and (bounds := _bounds(group.column(leaves[column.name]).statistics, column.type))
            }
            for group in groups
        ]


def _bounds(stored: pq.Statistics | None, kind: pa.DataType) -> pa.Array | None:
    if stored is None or not stored.has_min_max or stored.physical_type == "INT96":
        return None
    # Bounds only save time, so do without those that are no values, such as text cut mid-letter.
    with suppress(pa.ArrowException, UnicodeDecodeError):
        if pa.types.is_temporal(kind):  # Python's dates end with 9999, and have no nanoseconds
            return pa.array([stored.min_raw, stored.max_raw], kind)
        return pa.array([stored.min, stored.max], kind)
    return None


def read_pieces(
    part: Part, groups: Sequence[int], columns: Sequence[str], rows: int
) -> Iterator[pa.RecordBatch]:
    """Yield the rows in pieces, typed as the part's schema, but with INT96 `int96.paired`."""
    twice = [name for name in columns if name in part.int96_columns]
    with closing(_pieces(part.path, groups, twice, rows, "us")) as second:
        ahead: list[pa.RecordBatch] = []
        for piece in _pieces(part.path, groups, columns, rows, "ns"):
            if twice:
                while sum(map(len, ahead)) < len(piece):  # other columns can shorten a piece
                    ahead.append(next(second))
                micros = pa.concat_batches(ahead)
                ahead = [micros[len(piece) :]]
                for name in twice:
                    pair = int96.paired(piece[name], micros[name][: len(piece)], part.by_arrow)
                    piece = piece.set_column(piece.schema.get_field_index(name), name, pair)
            yield piece


def _pieces(
    path: Path, groups: Sequence[int], columns: Sequence[str], rows: int, int96_unit: str
) -> Generator[pa.RecordBatch, None, None]:
    with _opened(path, int96_unit) as file:
        for piece in file.iter_batches(rows, groups, list(columns), use_threads=False):
            schema = _schema(piece.schema.remove_metadata().serialize().to_pybytes())
            yield piece if piece.schema == schema else piece.cast(schema)


@contextmanager
def _opened(path: Path, int96_unit: str = "ns") -> Iterator[pq.ParquetFile]:
    try:
        with ExitStack() as stack:
            source: Any = path
            buffer = 2**16
            if is_url(str(path)):  # each read is a request: make it large, and read nothing ahead
                source, buffer = stack.enter_context(open_remote(path, cache_type="none")), 2**20
            # Without these two settings Arrow holds a whole row group, however large.
            options = {"pre_buffer": False, "buffer_size": buffer}
            yield stack.enter_context(
                pq.ParquetFile(
                    source,
                    page_checksum_verification=True,
                    coerce_int96_timestamp_unit=int96_unit,
                    **options,
                )
            )
    except (PermissionError, FileNotFoundError) as error:
        raise unreadable(path) from error
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        # These are the system's faults, and not the file's. A bad offset gives EINVAL.
        if isinstance(error, MemoryError | ConnectionError | TimeoutError) or getattr(
            error, "errno", None
        ) not in (None, errno.EINVAL):
            raise
        cause = " ".join(str(error).split()).partition(". ")[0].rstrip(".")
        raise InputError(
            f"{address(path)}: this file is truncated, damaged or not Parquet ({cause}). "
            "Write it again as Parquet, or leave it out of the input."
        ) from error


def unreadable(path: Path) -> InputError:
    return InputError(f"{address(path)}: cannot be opened. Check that it exists and is readable.")
