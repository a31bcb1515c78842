"""Reads Parquet: a file's footer, the bounds of its row groups, and its rows in small pieces."""

import errno
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError
from clustering.inputs.remote import open_remote
from clustering.storage import address, is_url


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


def read_footer(path: Path) -> Part:
    with _opened(path) as file:
        rows = tuple(file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))
        return Part(address(path), path, _schema(file.schema_arrow.serialize().to_pybytes()), rows)


@lru_cache(maxsize=64)
def _schema(serialized: bytes) -> pa.Schema:
    """Thousands of files then share one schema, in memory and in the work done for each schema."""
    return pa.ipc.read_schema(pa.py_buffer(serialized))


def read_bounds(path: Path, columns: Sequence[str]) -> list[dict[str, tuple[Any, Any]]]:
    """For each row group, the least and greatest value of those `columns` that have them stored."""
    with _opened(path) as file:
        leaves = {file.schema.column(i).path: i for i in range(len(file.schema))}
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        return [
            {
                name: (stored.min, stored.max)
                for name in columns
                if name in leaves
                and (stored := group.column(leaves[name]).statistics) is not None
                and stored.has_min_max
            }
            for group in groups
        ]


def read_pieces(
    path: Path, groups: Sequence[int], columns: Sequence[str], rows: int
) -> Iterator[pa.RecordBatch]:
    with _opened(path) as file:
        yield from file.iter_batches(rows, groups, list(columns), use_threads=False)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with ExitStack() as stack:
            source: Any = path
            buffer = 2**16
            if is_url(str(path)):  # each read is a request: make it large, and read nothing ahead
                source, buffer = stack.enter_context(open_remote(path, cache_type="none")), 2**20
            # Without these two settings Arrow holds a whole row group, however large.
            options = {"pre_buffer": False, "buffer_size": buffer}
            yield stack.enter_context(
                pq.ParquetFile(source, page_checksum_verification=True, **options)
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
