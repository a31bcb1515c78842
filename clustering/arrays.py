"""The arrays that the packages hand to each other."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]

# (d + 1, n), C order: d features of n rows, column by column as in Parquet, then the rows' weights.
# Where classes are known, they lie between the two: each row's as a number from 0, or else -1.
# A missing feature is NaN in the blocks that `Partial` models read, and is filled in all others.
Block: TypeAlias = Floats

_FEWEST_CELLS, _MOST_CELLS = 2**18, 2**22
_MOST_ROWS = 2**19  # since labelling takes memory for each row, however narrow
_BLOCKS_WANTED = 16


def empty(shape: int | tuple[int, ...], dtype: Any = float) -> Floats:
    """For what each batch needs anew: Arrow's pool reuses its pages, and NumPy's does not."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(pa.allocate_buffer(size), dtype).reshape(shape)


def as_block(rows: Floats, dtype: Any) -> Block:
    """Return `rows` (n, d) as a block, in which each weighs 1."""
    block = np.ones((rows.shape[1] + 1, len(rows)), dtype)
    block[:-1] = rows.T
    return block


def classless(block: Block, features: int) -> Block:
    return block if len(block) == features + 1 else np.delete(block, features, axis=0)


def by_values(columns: Floats) -> Integers:
    """Return an order (d,) of `columns` (d, n) that does not depend on the one that they have."""
    return np.lexsort(columns[:, :100].T)


def rows_per_block(rows: int, features: int) -> int:
    """Few enough to keep every thread busy and memory small, enough to dwarf a task's overhead.

    It depends on the table alone, so sums are added in the same order on any machine.
    """
    width = features + 1
    # Each column of a block has an overhead too, so wide blocks need more rows.
    cells = min(max(rows * width / _BLOCKS_WANTED, _FEWEST_CELLS, 2 * width**2), _MOST_CELLS)
    return min(int(np.ceil(cells / width)), _MOST_ROWS)
