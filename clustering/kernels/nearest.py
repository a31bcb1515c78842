"""Keeps each row's nearest centre up to date. The less the centres move, the less that costs.

A row's margin is how much nearer its centre is than any other. The drift adds up, over the
iterations, the most that any margin can have shrunk. A row's bound is its margin plus the drift
when it was measured, and the row is not read again until the drift reaches that bound. This is the
single-bound form of Hamerly, "Making k-means even faster" (2010). It holds for a row with gaps
too, since a centre moves no further in some features than in all.
"""

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.cluster_sums import move_row, new_sums, unpack_sums
from clustering.kernels.lanes import count_ones, lane_count, load, lowest_one, not_above, store
from clustering.kernels.ranking import (
    BOUND,
    LABEL,
    copy_row,
    nearest_exactly,
    rank,
    score_terms,
    squared_distance,
)
from clustering.kernels.screening import Codes, screen
from clustering.kernels.tiles import (
    TILE,
    gather_tile,
    inlined_kernel,
    kernel,
    new_tile,
    scatter_tile,
)

_WORD = 64  # rows whose flags fit in one integer
_PICKING = 14  # centres that a row can be ranked against in the time that picking it out takes
_ROUNDED_DOWN = 1 - 1e-6  # so that a bound still holds in float32


@kernel
def relabel(
    block: Block,
    before: Floats,
    centers: Floats,
    bounds: Floats,
    drift: float,
    track_sums: bool,
    absent: Floats | None,
    codes: Codes | None,
) -> tuple[Floats, float]:
    """Update `bounds` (2, n), the labels and bounds, from the centres `before` to `centers` (k, d).

    `bounds` starts as zeros. Returns the change (k, 5 + d) in the result of `sum_clusters`, which
    is empty without `track_sums`, and the new drift. A block with gaps needs `absent` (k, d), which
    gets its change too. The centres' `codes` are used for as long as they save time.
    """
    k, d = centers.shape
    width = -(-d // 4) * 4
    screening, sums = codes is not None, new_sums(centers[: k * track_sums])
    terms, row = score_terms(centers[: k * (not screening)], block), np.empty((1, width))
    tile, ranked, former = new_tile(width, block), new_tile(2, block), new_tile(2, block)
    drift += _largest_moves(before, centers)
    stale, picked, scanned = np.empty(TILE, np.uintp), np.empty(TILE, np.uintp), 0
    while scanned < block.shape[1]:
        count, scanned = _next_stale(bounds, drift, scanned, TILE * k // (k + _PICKING), stale)
        rows = stale[:count]
        gather_tile(tile, block[:d], rows)
        if codes is not None and screening:
            screening = screen(tile, count, codes, centers, drift, ranked)
            terms = terms if screening else score_terms(centers, block)
        if absent is not None:
            _rank_partially(tile, count, centers, drift, ranked)
        elif not screening:
            rank(tile, count, terms, drift, ranked, block, scanned)
            for i in picked[: _flagged(ranked, BOUND, 0, count, 0.0, picked, 0)]:
                ranked[LABEL, i] = nearest_exactly(copy_row(tile, i, row[0, :d]), centers)
        if track_sums:
            gather_tile(former, bounds[:BOUND], rows)
            for i in picked[: _changed(ranked, former, count, picked)]:
                old, new = np.uint32(former[LABEL, i]), np.uint32(ranked[LABEL, i])
                copy_row(tile, i, row[0])
                move_row(row, block[len(block) - 1, rows[i]], sums, old, new, absent)
        scatter_tile(bounds, ranked, rows)
    return unpack_sums(sums, d), drift


@kernel
def _rank_partially(tile: Floats, count: int, centers: Floats, drift: float, out: Floats) -> None:
    """Write to `out` (2, TILE) labels and bounds, by float64 distances over the observed values."""
    squares, least, second = np.empty(count), np.full(count, np.inf), np.full(count, np.inf)
    for c in range(len(centers)):
        squares[:] = 0
        for j in range(centers.shape[1]):
            center = centers[c, j]
            for i in range(count):
                square = (tile[j, i] - center) ** 2
                squares[i] += square if square > 0 else 0.0  # which NaN is not
        for i in range(count):
            square, best = squares[i], least[i]
            out[LABEL, i] = c if square < best else out[LABEL, i]
            second[i] = min(second[i], max(square, best))
            least[i] = min(square, best)
    for i in range(count):
        out[BOUND, i] = (np.sqrt(second[i]) + drift) * _ROUNDED_DOWN - np.sqrt(least[i])


@kernel
def _largest_moves(before: Floats, centers: Floats) -> float:
    """Add the two longest moves: a row's centre may recede by one, a rival near by the other."""
    most = next_most = 0.0
    for c in range(len(centers)):
        square = squared_distance(before[c], centers[c])
        most, next_most = max(most, square), max(next_most, min(most, square))
    return float(np.sqrt(most) + np.sqrt(next_most))


@kernel
def _next_stale(
    bounds: Floats, drift: float, start: int, dense: int, stale: Integers
) -> tuple[int, int]:
    """List in `stale` the next rows from `start` on whose bound has failed.

    Returns how many, and where to go on. Where more than `dense` rows of a tile have failed, it is
    quicker to take that tile whole.
    """
    count, n = 0, bounds.shape[1]
    while start < n:
        failed = TILE
        if start + TILE <= n:
            failed = 0
            for first in range(start, start + TILE, _WORD):
                failed += count_ones(_flags(bounds, BOUND, first, drift))
        if failed > dense and not count:
            count = min(TILE, n - start)
            for i in range(count):
                stale[i] = start + i
            return count, start + count
        if failed > dense or count + failed > TILE:
            break
        count = _flagged(bounds, BOUND, start, start + TILE, drift, stale, count)
        start += TILE
    return count, start


@inlined_kernel
def _changed(ranked: Floats, former: Floats, count: int, out: Integers) -> int:
    """List in `out` the rows of the tile whose labels differ, and return how many."""
    for i in range(0, count, lane_count(ranked)):
        gap = load(ranked, (LABEL, i)) - load(former, (LABEL, i))
        store(former, (1, i), 0.5 - gap * gap)
    return _flagged(former, 1, 0, count, 0.0, out, 0)


@inlined_kernel
def _flagged(
    array: Floats, column: int, start: int, end: int, limit: float, out: Integers, count: int
) -> int:
    """Add to the `count` rows in `out` those whose value is at most the `limit`."""
    for first in range(start, end, _WORD):
        flags = _flags(array, column, first, limit)
        if end - first < _WORD:
            flags &= (1 << end - first) - 1
        while flags:
            out[np.uintp(count)] = first + lowest_one(flags)
            count, flags = count + 1, flags & (flags - 1)
    return count


@inlined_kernel
def _flags(array: Floats, column: int, first: int, limit: float) -> int:
    """Return a bit for each of 64 rows from `first` on, set if its value is at most `limit`."""
    flags = 0
    for i in range(0, _WORD, lane_count(array)):
        flags |= not_above(load(array, (column, first + i)), limit) << i
    return flags
