"""Each row's nearest centre, and the sums for each centre, in one read of the rows.

Centres are ranked by |c|^2 / 2 - x.c, at the speed of a matrix product. That form cancels, so a row
whose runner-up lies within the rounding error is decided again by its float64 distances. Labels are
therefore always those of float64 arithmetic, and a tie goes to the first centre.
"""

from typing import Any

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.lanes import (
    filled,
    gather_four,
    if_less,
    lane_count,
    load,
    load_four,
    multiply_add,
    prefetch,
    store,
    total,
)
from clustering.kernels.tiles import STRIDE, TILE, fill_tile, kernel, new_tile

_GROUP = 4  # centres whose scores stay in registers together

# All that concerns one centre lies in one row of a ledger, so that one address reaches it: these
# totals, and then in turn four of its coordinates and the four sums of its rows in them.
_COUNT, _WEIGHT, _ERROR, _REACH, _FARTHEST = range(5)
_FIRST = 8


@kernel
def assign_to_centers(
    block: Block, centers: Floats, labels: Integers, squares: Floats
) -> tuple[Floats, Floats]:
    """Write each row's centre to `labels` and its squared distance to `squares`: (n,), or empty.

    For the (k, d) float64 `centers`, returns the weighted sums (k, d) of their rows, and (k, 5)
    totals: rows, weight, error, and the squared distance and position of the farthest row.
    """
    k, d = centers.shape
    fours = -(-d // 4)
    ledger, sums = np.zeros((k, _FIRST + 8 * fours)), np.empty((k, d))
    for c in range(k):
        for j in range(d):
            ledger[c, _FIRST + j // 4 * 8 + j % 4] = centers[c, j]
    rounding = (d + 4) * np.finfo(block.dtype).eps / 2
    slopes, biases, largest = _score_terms(centers, rounding, block)
    tile, nearest, distances = new_tile(4 * fours, block), new_tile(1, block), np.empty(TILE)
    features, weights = block[:d], block[-1]

    for start in range(0, block.shape[1], TILE):
        rows = fill_tile(tile, features, start)
        if _rank(tile, slopes, biases, largest, rounding, nearest, block, start + TILE):
            for i in range(rows):
                if nearest[0, i] < 0:
                    nearest[0, i] = _nearest_exactly(tile, i, ledger)
        _add_rows(tile, weights[start : start + rows], start, nearest, ledger, distances)
        for i in range(rows if len(labels) else 0):
            labels[start + i], squares[start + i] = nearest[0, i], distances[i]

    for c in range(k):
        for j in range(d):
            sums[c, j] = ledger[c, _FIRST + j // 4 * 8 + j % 4 + 4]
    return sums, ledger[:, : _FARTHEST + 1]


@kernel
def _score_terms(centers: Floats, rounding: float, like: Floats) -> tuple[Floats, Floats, float]:
    """The slopes (groups, d, 4) and biases (groups, 4) of the scores, and the largest |c|^2.

    A score errs by at most rounding * (|c|^2 + |x|^2 / 2). Each is lowered by its centre's part of
    that, so a distant centre does not put the ranking of the others in doubt.
    """
    k, d = centers.shape
    groups = -(-k // _GROUP)
    slopes = np.zeros((groups, d, _GROUP), like.dtype)
    biases = np.full((groups, _GROUP), np.inf, like.dtype)
    largest = 0.0
    for c in range(k):
        norm = 0.0
        for j in range(d):
            slopes[c // _GROUP, j, c % _GROUP] = -centers[c, j]
            norm += centers[c, j] ** 2
        biases[c // _GROUP, c % _GROUP] = (0.5 - rounding) * norm
        largest = max(largest, norm)
    return slopes, biases, largest


@kernel
def _rank(
    tile: Floats,
    slopes: Floats,
    biases: Floats,
    largest: float,
    rounding: float,
    nearest: Floats,
    block: Block,
    ahead: int,
) -> bool:
    """Write each row's centre to `nearest` (1, TILE), or -1 in doubt. Returns whether any is.

    Meanwhile the rows of `block` from `ahead` on arrive from memory.
    """
    groups, d, _ = slopes.shape
    zero, infinity = filled(tile, 0), filled(tile, np.inf)
    doubts = zero
    for i in range(0, TILE, lane_count(tile)):
        podium = zero, infinity, infinity
        for g in range(groups):
            s0, s1 = filled(tile, biases[g, 0]), filled(tile, biases[g, 1])
            s2, s3 = filled(tile, biases[g, 2]), filled(tile, biases[g, 3])
            for j in range(d):
                x = load(tile, (j, i))
                s0, s1 = multiply_add(x, slopes[g, j, 0], s0), multiply_add(x, slopes[g, j, 1], s1)
                s2, s3 = multiply_add(x, slopes[g, j, 2], s2), multiply_add(x, slopes[g, j, 3], s3)
            first = filled(tile, g * _GROUP)
            podium = _enter(_enter(podium, s0, first), s1, first + 1)
            podium = _enter(_enter(podium, s2, first + 2), s3, first + 3)
        norm = zero
        for j in range(d):
            x = load(tile, (j, i))
            norm = multiply_add(x, x, norm)
            prefetch(block, (j, ahead + i))
        label, best, second = podium
        # The winner's |c|^2 is at most 4 (|x|^2 + best), by the triangle inequality.
        own = (norm + best) * 5
        needed = (if_less(own, largest, own, largest) * 2 + norm) * rounding
        lead = second - best - np.finfo(tile.dtype).tiny
        store(nearest, (0, i), if_less(needed, lead, label, -1))
        doubts = if_less(needed, lead, doubts, 1)
    return bool(total(doubts))


@kernel
def _enter(podium: Any, score: Any, center: Any) -> Any:
    label, best, second = podium
    loser = if_less(best, score, score, best)
    return (
        if_less(score, best, center, label),
        if_less(score, best, score, best),
        if_less(loser, second, loser, second),
    )


@kernel
def _nearest_exactly(tile: Floats, i: int, ledger: Floats) -> int:
    label, least = 0, np.inf
    for c in range(len(ledger)):
        gap = gather_four(tile, (0, i), STRIDE) - load_four(ledger, (c, _FIRST))
        parts = gap * gap
        for j in range(4, len(tile), 4):
            gap = gather_four(tile, (j, i), STRIDE) - load_four(ledger, (c, _FIRST + 2 * j))
            parts = multiply_add(gap, gap, parts)
        if total(parts) < least:
            label, least = c, total(parts)
    return label


@kernel
def _add_rows(
    tile: Floats, weights: Floats, start: int, nearest: Floats, ledger: Floats, squares: Floats
) -> None:
    """Neighbouring rows go to different centres, so here the lanes run across a row's features."""
    for i in range(len(weights)):
        c, weight = np.uintp(np.int64(nearest[0, i])), np.float64(weights[i])
        gap = _add_four(tile, i, 0, weight, ledger, c)
        parts = gap * gap
        for j in range(4, len(tile), 4):
            gap = _add_four(tile, i, j, weight, ledger, c)
            parts = multiply_add(gap, gap, parts)
        square = squares[i] = total(parts)
        ledger[c, _COUNT] += 1
        ledger[c, _WEIGHT] += weight
        ledger[c, _ERROR] += weight * square
        if square > ledger[c, _REACH] and weight > 0:
            ledger[c, _REACH], ledger[c, _FARTHEST] = square, start + i


@kernel
def _add_four(tile: Floats, i: int, j: int, weight: Any, ledger: Floats, c: Any) -> Any:
    """Add row i's features from j on to the sums of centre c, and return their gaps from it."""
    x, at = gather_four(tile, (j, i), STRIDE), _FIRST + 2 * j
    store(ledger, (c, at + 4), multiply_add(x, weight, load_four(ledger, (c, at + 4))))
    return x - load_four(ledger, (c, at))
