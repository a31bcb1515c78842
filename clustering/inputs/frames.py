"""Copies a data frame or an Arrow stream to Parquet, so that every stage reads it as files."""

import hashlib
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.inputs.frame_batches import read_batches
from clustering.inputs.parquet import QUICKEST, Part, read_footer
from clustering.job.frames import STORED_FRAME, is_dask_frame
from clustering.storage import writing

_GROUP_BYTES = 8 * 10**6
_MEASURED_ROWS, _MOST_GROUP_ROWS = 256, 2**17
_FILE_GROUPS = 32  # a writer holds its file's footer, and each reader parses it


class FrameCopy(str):
    """An entry of `data` whose rows are in `paths`. Its text is the name that users see."""

    paths: Sequence[Path]
    stamp: str  # a digest of the rows

    @classmethod
    def of(cls, paths: Sequence[Path], stamp: str) -> Self:
        copy = cls(STORED_FRAME)
        copy.paths, copy.stamp = paths, stamp
        return copy

    def parts(self) -> Iterator[Part]:
        first_row = 0
        for part in map(read_footer, self.paths):
            yield replace(part, name=STORED_FRAME, first_row=first_row)
            first_row += sum(part.group_rows)

    def copied_to(self, folder: Path) -> Self:
        for path in self.paths:
            with path.open("rb") as source, writing(folder / path.name) as target:
                shutil.copyfileobj(source, target)
        return self.of([folder / path.name for path in self.paths], self.stamp)


def copy_frame(rows: Any, folder: Path, threads: int) -> FrameCopy:
    """Read the `rows` once, and write them to a local `folder`."""
    paths = _write_dask(rows, folder, threads) if is_dask_frame(rows) else _write(rows, folder, 0)
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return FrameCopy.of(paths, digest.hexdigest())


def _write_dask(frame: Any, folder: Path, threads: int) -> list[Path]:
    """Compute the frame's graph once, so that its partitions share what they have in common."""
    import dask
    from distributed import default_client

    try:
        default_client()
    except ValueError:
        write = dask.delayed(_write)  # type: ignore[attr-defined]
        tasks = [write(rows, folder, number) for number, rows in enumerate(frame.to_delayed())]
        written = dask.delayed(tasks).compute(  # type: ignore[attr-defined]
            scheduler="threads", num_workers=threads
        )
    else:  # the cluster may not see the folder, so it keeps the partitions until they are fetched
        partitions = enumerate(frame.persist().to_delayed())
        written = [_write(rows.compute(), folder, number) for number, rows in partitions]
    return list(chain.from_iterable(written))


def _write(rows: Any, folder: Path, number: int) -> list[Path]:
    paths: list[Path] = []
    groups = _row_groups(read_batches(rows))
    for first in groups:
        paths.append(folder / f"frame-{number}-{len(paths)}.parquet")
        with pq.ParquetWriter(paths[-1], first.schema, **QUICKEST) as writer:
            for group in chain([first], islice(groups, _FILE_GROUPS - 1)):
                writer.write_table(group)
    return paths


def _row_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Regroup rows by their values alone, so that the same rows give the same files and bits."""
    held: list[pa.RecordBatch] = []
    rows, size = 0, None  # of the next group, once its first rows have been measured
    for batch in batches:
        held.append(batch)
        rows += len(batch)
        while rows >= (size or _MEASURED_ROWS):
            table = pa.Table.from_batches(held)
            if size is None:
                size = _group_rows(table[:_MEASURED_ROWS].combine_chunks())
            else:
                yield table[:size].combine_chunks()
                held, rows, size = table[size:].to_batches(), rows - size, None
    if rows:
        yield pa.Table.from_batches(held).combine_chunks()


def _group_rows(head: pa.Table) -> int:
    """Return how many rows like those of `head` make a row group: a power of two."""
    fitting = int(_GROUP_BYTES * len(head) / max(head.nbytes, 1))
    return min(1 << fitting.bit_length() >> 1, _MOST_GROUP_ROWS) or 1
