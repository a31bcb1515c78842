"""Reads Parquet: a file's footer, and its row groups in small pieces."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError

_PIECE_CELLS = 2**20


@dataclass(frozen=True)
class RowGroup:
    path: Path
    index: int
    first_row: int  # in its file
    rows: int


@dataclass(frozen=True)
class Footer:
    path: Path
    schema: pa.Schema
    groups: tuple[RowGroup, ...]  # those that have rows


def read_footer(path: Path) -> Footer:
    with _opened(path) as file:
        groups, first_row = [], 0
        for index in range(file.num_row_groups):
            if rows := file.metadata.row_group(index).num_rows:
                groups.append(RowGroup(path, index, first_row, rows))
                first_row += rows
        return Footer(path, file.schema_arrow, tuple(groups))


def read_pieces(
    path: Path, groups: Sequence[int], columns: Sequence[str]
) -> Iterator[pa.RecordBatch]:
    with _opened(path) as file:
        rows = max(_PIECE_CELLS // len(columns), 1)
        yield from file.iter_batches(rows, groups, list(columns), use_threads=False)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        # Without these two settings Arrow holds a whole row group, however large.
        with pq.ParquetFile(
            path, pre_buffer=False, buffer_size=2**16, page_checksum_verification=True
        ) as file:
            yield file
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(
            f"{path}: cannot be opened. Check that it exists and is readable."
        ) from error
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        if isinstance(error, MemoryError):
            raise
        cause = " ".join(str(error).split()).partition(". ")[0].rstrip(".")
        raise InputError(
            f"{path}: this file is truncated, damaged or not Parquet ({cause}). "
            "Write it again as Parquet, or leave it out of the input."
        ) from error
