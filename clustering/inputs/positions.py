"""The positions of rows in a Parquet file, and which of them a lake table has deleted."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa

from clustering.arrays import Integers

# Any file can be asked for these two columns. No user's column has such a name.
SOURCE_FILE, SOURCE_ROW = "\0source_file", "\0source_row"
ORIGIN = {
    "source_file": pa.field(SOURCE_FILE, pa.dictionary(pa.int32(), pa.string())),
    "source_row": pa.field(SOURCE_ROW, pa.int64()),
}


class Positions:
    """Counts off the rows of some of a file's row groups, as they are read."""

    def __init__(self, group_rows: Sequence[int], groups: Iterable[int]) -> None:
        starts = [0, *accumulate(group_rows)]
        self._ahead = [range(starts[group], starts[group + 1]) for group in groups][::-1]

    def take(self, rows: int) -> Integers:
        """Return the positions (rows,) in the file of the next `rows`."""
        runs = [np.arange(0)]
        while rows:
            group = self._ahead.pop()
            taken, rest = group[:rows], group[rows:]
            self._ahead += [rest] if rest else []
            runs.append(np.arange(taken.start, taken.stop))
            rows -= len(taken)
        return np.concatenate(runs)


@dataclass(frozen=True)
class LiveRows:
    """Which rows of a file are not deleted: a bit for each, compressed until the file is read."""

    bits: bytes
    group_rows: tuple[int, ...]  # how many there are in each row group

    @classmethod
    def of(cls, deleted: Integers, group_rows: Sequence[int]) -> "LiveRows":
        live = np.ones(sum(group_rows), bool)
        live[deleted] = False
        ends = pairwise([0, *accumulate(group_rows)])
        counts = tuple(int(np.count_nonzero(live[start:end])) for start, end in ends)
        return cls(zlib.compress(np.packbits(live, bitorder="little").tobytes(), 1), counts)

    def mask(self) -> pa.BooleanArray:
        bits = zlib.decompress(self.bits)
        return pa.Array.from_buffers(pa.bool_(), 8 * len(bits), [None, pa.py_buffer(bits)])
