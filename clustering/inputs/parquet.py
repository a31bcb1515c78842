"""Reads Parquet: a file's footer, the bounds of its row groups, and its rows in small pieces."""

import errno
import json
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError, listed
from clustering.inputs import int96
from clustering.inputs.bands import ReaderBytes, read_in_bands
from clustering.inputs.kinds import retyped
from clustering.inputs.lakes.projection import Projection
from clustering.inputs.leaves import column_leaves
from clustering.inputs.positions import SOURCE_ROW, LiveRows, Positions
from clustering.inputs.remote import open_remote
from clustering.storage import address, is_url

Item = TypeVar("Item")

# The options of a writer whose files last for one run.
QUICKEST = {"compression": "none", "use_dictionary": False, "write_statistics": False}
_FILES_AT_ONCE = 16
# Arrow cannot filter or take the rows of a view.
VIEWS = {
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
    group_bytes: tuple[int, ...]  # encoded, but not compressed
    first_row: int = 0  # in the user's file
    partition: Mapping[str, pa.Scalar] = field(default_factory=dict)
    # Why a column cannot be used as numbers. Finding the line takes a read, so it is done late.
    faults: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    int96_columns: frozenset[str] = frozenset()
    by_arrow: bool = False  # whether Arrow wrote it
    reader: ReaderBytes = field(default_factory=ReaderBytes)
    ranges: Mapping[str, range] = field(default_factory=dict)  # columns that only metadata holds
    # In a lake table, `schema` is the table's, and `sources` has the file's field for each column.
    projection: Projection | None = None
    sources: Mapping[str, pa.Field] = field(default_factory=dict)
    live: LiveRows | None = None  # if any rows are deleted


def in_chunks(files: Sequence[Item]) -> list[Sequence[Item]]:
    """Divide the opening of `files` into tasks. Many small files share one."""
    size = min(_FILES_AT_ONCE, 1 + len(files) // 256)
    return [files[i : i + size] for i in range(0, len(files), size)]


def read_footer(path: Path) -> Part:
    with _opened(path) as file:
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        rows = tuple(group.num_rows for group in groups)
        sizes = tuple(group.total_byte_size for group in groups)
        schema = _schema(file.schema_arrow.serialize().to_pybytes())
        by_arrow = (file.metadata.created_by or "").startswith("parquet-cpp")
        int96_columns, reader = _int96_columns(file), ReaderBytes.of(file.metadata)
    if ranges := _range_index(schema, sum(rows)):
        schema = pa.schema([*schema, *((name, pa.int64()) for name in ranges)], schema.metadata)
    return Part(
        address(path),
        path,
        schema,
        rows,
        sizes,
        int96_columns=int96_columns,
        by_arrow=by_arrow,
        reader=reader,
        ranges=ranges,
    )


def _range_index(schema: pa.Schema, rows: int) -> dict[str, range]:
    """Return a named RangeIndex of pandas, unless it is that of a frame with other rows."""
    return {
        str(level["name"]): values
        for level in index_levels(schema)
        if isinstance(level, dict) and level["name"] not in (None, *schema.names)
        if len(values := range(level["start"], level["stop"], level["step"])) == rows
    }


def index_levels(schema: pa.Schema) -> list[str | dict[str, Any]]:
    """Return the levels of the pandas index: a column's name, or the description of a range."""
    return _index_levels((schema.metadata or {}).get(b"pandas", b"{}"))


@lru_cache(maxsize=64)
def _index_levels(metadata: bytes) -> list[str | dict[str, Any]]:
    try:
        return list(json.loads(metadata).get("index_columns", ()))
    except ValueError:  # the columns are whole without it
        return []


@lru_cache(maxsize=64)
def _schema(serialized: bytes) -> pa.Schema:
    """Parse a schema once, so that thousands of files share it and the work done on it."""
    schema = pa.ipc.read_schema(pa.py_buffer(serialized))
    fields = [column.with_type(retyped(column.type, VIEWS)) for column in schema]
    return pa.schema(fields, schema.metadata)


def _int96_columns(file: pq.ParquetFile) -> frozenset[str]:
    stored = {i for i, leaf in enumerate(file.schema) if leaf.physical_type == "INT96"}
    if not stored:
        return frozenset()
    leaves = column_leaves(file)
    return frozenset(
        column.name
        for column in file.schema_arrow
        if stored.intersection(leaves[column.name])
        and column.type != int96.in_microseconds(column.type)
    )


def read_bounds(path: Path, columns: Sequence[pa.Field]) -> list[dict[str, pa.Array]]:
    """Return each row group's least and greatest values, for the `columns` that store them."""
    with _opened(path) as file:
        leaves = column_leaves(file)
        plain = [
            (column, leaves[column.name][0])
            for column in columns
            if column.name in leaves and not pa.types.is_nested(column.type)
        ]
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        return [
            {
                column.name: bounds
                for column, leaf in plain
                if (bounds := _bounds(group.column(leaf).statistics, column.type))
            }
            for group in groups
        ]


def part_bounds(part: Part, columns: Sequence[pa.Field]) -> list[dict[str, pa.Array]]:
    """Return `read_bounds` under the names and types of the part's schema."""
    if not part.projection:
        return read_bounds(part.path, columns)
    sources = [(each, part.sources[each.name]) for each in columns if each.name in part.sources]
    with _converting(part):
        return [
            {
                column.name: part.projection.converted(group[source.name], column.type)
                for column, source in sources
                if source.name in group
            }
            for group in read_bounds(part.path, [source for _, source in sources])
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
    """Yield the live rows in pieces, typed as the part's schema, but with INT96 `int96.paired`.

    The column SOURCE_ROW has each row's position in the user's file.
    """
    ranges = {name: part.ranges[name] for name in columns if name in part.ranges}
    if SOURCE_ROW in columns or part.live:
        ranges[SOURCE_ROW] = range(part.first_row, part.first_row + sum(part.group_rows))
    stored = [name for name in columns if name not in ranges]
    pieces = (_projected if part.projection else _as_stored)(part, groups, stored, rows)
    if not ranges:
        yield from pieces
        return
    positions, live = Positions(part.group_rows, groups), part.live.mask() if part.live else None
    for piece in pieces:
        places = positions.take(len(piece))
        for name, values in ranges.items():
            piece = piece.append_column(name, pa.array(values.start + values.step * places))
        yield piece if live is None else piece.filter(live.take(places))


def _projected(
    part: Part, groups: Sequence[int], columns: Sequence[str], rows: int
) -> Iterator[pa.RecordBatch]:
    assert part.projection
    projection, fields = part.projection, [part.schema.field(name) for name in columns]
    sources = {name: part.sources[name].name for name in columns if name in part.sources}
    for piece in _pieces(part.path, groups, list(sources.values()), rows, "us"):
        with _converting(part):
            arrays = [
                projection.converted(piece[sources[column.name]], column.type)
                if column.name in sources
                else projection.absent(column, len(piece))
                for column in fields
            ]
        yield pa.record_batch(arrays, names=columns) if arrays else piece


@contextmanager
def _converting(part: Part) -> Iterator[None]:
    try:
        yield
    except pa.ArrowException as error:
        raise InputError(
            f"{part.name}: this file does not fit its table's schema ({error}). Rewrite it with "
            "the table's own tools."
        ) from error


def _as_stored(
    part: Part, groups: Sequence[int], columns: Sequence[str], rows: int
) -> Iterator[pa.RecordBatch]:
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
        for piece in read_in_bands(file, groups, columns, rows):
            schema = _schema(piece.schema.remove_metadata().serialize().to_pybytes())
            yield piece if piece.schema == schema else piece.cast(schema)


@contextmanager
def _opened(path: Path, int96_unit: str = "ns") -> Iterator[pq.ParquetFile]:
    with reopenable(path) as open_file:
        yield open_file(coerce_int96_timestamp_unit=int96_unit)


@contextmanager
def reopenable(path: Path) -> Iterator[Callable[..., pq.ParquetFile]]:
    """Give a function that opens the file with options of Arrow's. Its faults become InputError."""
    try:
        with ExitStack() as stack:
            source: Any = path
            buffer = 2**16
            if is_url(str(path)):  # each read is a request: make it large, and read nothing ahead
                source, buffer = stack.enter_context(open_remote(path, cache_type="none")), 2**20
            # Without these two settings Arrow holds a whole row group, however large.
            options = {"pre_buffer": False, "buffer_size": buffer}
            reader = partial(pq.ParquetFile, source, page_checksum_verification=True, **options)
            yield lambda **more: stack.enter_context(reader(**more))
    except (PermissionError, FileNotFoundError) as error:
        raise unreadable(path) from error
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        # These are the system's faults, and not the file's. A bad offset gives EINVAL.
        if isinstance(error, MemoryError | ConnectionError | TimeoutError) or getattr(
            error, "errno", None
        ) not in (None, errno.EINVAL):
            raise
        cause = " ".join(str(error).split()).partition(". ")[0].rstrip(".")
        if isinstance(error, pa.ArrowNotImplementedError):
            raise _unsupported(path, cause) from error
        raise InputError(
            f"{address(path)}: this file is truncated, damaged or not Parquet ({cause}). "
            "Write it again as Parquet, or leave it out of the input."
        ) from error


def _unsupported(path: Path, cause: str) -> InputError:
    """Explain a valid file that Arrow cannot read. The usual cause is Polars' Int128."""
    reader = pq.ParquetReader()  # which keeps the footer, though it fails on the types
    with suppress(pa.ArrowException), path.open("rb") as file:
        reader.open(file)
    wide = [
        f'"{leaf.path}"'
        for leaf in (reader.metadata.schema if reader.metadata and "64 bits" in cause else ())
        if leaf.length == 16 and leaf.logical_type.type == "NONE"
    ]
    remedy = (
        f"Cast {listed(wide, 3)} to a 64-bit integer, a float or a decimal, and write it again."
        if wide
        else "Write it again with the usual types and compression."
    )
    return InputError(f"{address(path)}: Arrow cannot read a type in this file ({cause}). {remedy}")


def unreadable(path: Path) -> InputError:
    return InputError(f"{address(path)}: cannot be opened. Check that it exists and is readable.")
