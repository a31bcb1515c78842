"""The cluster sums of K-means: what the rows of each centre add up to, in float64.

Neighbouring rows go to different centres, so here the SIMD lanes run across a row's features. The
array `sums` has one row for each centre, with its coordinates and its totals side by side, so that
one address reaches them all.

A block with gaps comes with `absent` (k, d), which gathers the weight of each centre's rows that
lack each feature. Where that is None, the code for gaps is not compiled in.
"""

from typing import Any

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.lanes import load_four, multiply_add, store, total
from clustering.kernels.tiles import TRANSPOSED, inlined_kernel, kernel, new_rows, transpose

# A row of `sums` has these totals, and then in turn four coordinates and the four sums in them.
_COUNT, _WEIGHT, _ERROR, _MAX_SQUARE, _FARTHEST = range(5)
_FIRST = 8


@kernel
def sum_clusters(
    block: Block, centers: Floats, labels: Floats, squares: Floats, absent: Floats | None
) -> Floats:
    """Add up the rows of `block` by their `labels` (n,), measured from `centers` (k, d).

    Returns (k, 5 + d): the count, the weight, the error, the squared distance and the position of
    the farthest row, and the weighted sums. Each row's squared distance is written to `squares`
    (n,), unless that is empty.
    """
    d = centers.shape[1]
    sums, room = new_sums(centers), new_rows(TRANSPOSED, d, block)
    for start in range(0, len(labels), TRANSPOSED):
        for i in range(transpose(block, d, start, room)):
            row = np.uintp(start + i)
            c, weight = np.uint32(labels[row]), np.float64(block[len(block) - 1, row])
            square = _add_row(room, i, 1.0, weight, sums, c, absent)
            if len(squares):
                squares[row] = square
            if square > sums[c, _MAX_SQUARE] and weight > 0:
                sums[c, _MAX_SQUARE], sums[c, _FARTHEST] = square, row
    return unpack_sums(sums, d)


@inlined_kernel
def move_row(
    row: Floats, weight: Any, sums: Floats, old: Any, new: Any, absent: Floats | None
) -> None:
    """Move a `row` (1, d), padded to fours, from the sums of cluster `old` to those of `new`."""
    _add_row(row, 0, 1.0, np.float64(weight), sums, new, absent)
    _add_row(row, 0, -1.0, -np.float64(weight), sums, old, absent)


@kernel
def new_sums(centers: Floats) -> Floats:
    """Return zero sums, interleaved with the coordinates of `centers` (k, d)."""
    k, d = centers.shape
    sums = np.zeros((k, _FIRST + 8 * -(-d // 4)))
    for c in range(k):
        for j in range(d):
            sums[c, _FIRST + j // 4 * 8 + j % 4] = centers[c, j]
    return sums


@kernel
def unpack_sums(sums: Floats, d: int) -> Floats:
    """Return the totals without the coordinates, as (k, 5 + d) like `sum_clusters`."""
    totals = np.empty((len(sums), _FARTHEST + 1 + d))
    for c in range(len(sums)):
        for j in range(_FARTHEST + 1):
            totals[c, j] = sums[c, j]
        for j in range(d):
            totals[c, _FARTHEST + 1 + j] = sums[c, _FIRST + j // 4 * 8 + j % 4 + 4]
    return totals


@inlined_kernel
def _add_row(
    rows: Floats, i: int, count: float, weight: Any, sums: Floats, c: Any, absent: Floats | None
) -> Any:
    """Add row i to centre c, and return its squared distance."""
    if absent is None:
        gap = _add_four(rows, i, 0, weight, sums, c)
        parts = gap * gap
        for j in range(4, (sums.shape[1] - _FIRST) // 2, 4):
            gap = _add_four(rows, i, j, weight, sums, c)
            parts = multiply_add(gap, gap, parts)
        square = total(parts)
    else:
        square = 0.0
        for j in range(absent.shape[1]):
            x, at = np.float64(rows[i, j]), _FIRST + j // 4 * 8 + j % 4
            square += (x - sums[c, at]) ** 2 if x == x else 0.0
            sums[c, at + 4] += weight * x if x == x else 0.0
            absent[c, j] += 0.0 if x == x else weight
    sums[c, _COUNT] += count
    sums[c, _WEIGHT] += weight
    sums[c, _ERROR] += weight * square
    return square


@inlined_kernel
def _add_four(rows: Floats, i: int, j: int, weight: Any, sums: Floats, c: Any) -> Any:
    """Add row i's features from j on to the sums of centre c, and return their gaps from it."""
    x, at = load_four(rows, (i, j)), _FIRST + 2 * j
    store(sums, (c, at + 4), multiply_add(x, weight, load_four(sums, (c, at + 4))))
    return x - load_four(sums, (c, at))
