"""Finds the nearest centre of each row of a tile, and the margin by which it is the nearest.

Centres are ranked by the score |c|^2 / 2 - x.c, at the speed of a matrix product. That form
cancels, so a row whose runner-up lies within the rounding error is decided again by its float64
distances. Labels are therefore always those of float64 arithmetic, and a tie goes to the first
centre.
"""

from typing import Any

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.lanes import (
    filled,
    if_less,
    lane_count,
    load,
    multiply_add,
    prefetch,
    root,
    store,
)
from clustering.kernels.tiles import inlined_kernel, kernel, reordering_kernel

_GROUP = 4  # centres whose scores stay in registers together
LABEL, BOUND = range(2)


@kernel
def score_terms(centers: Floats, like: Floats) -> tuple[Floats, Floats, float, float]:
    """Return the scores' slopes (groups, d, 4) and biases (groups, 4), max |c|^2, and rounding.

    A score errs by at most rounding * (|c|^2 + |x|^2 / 2). Each is lowered by its centre's part of
    that, so a distant centre does not put the ranking of the others in doubt.
    """
    k, d = centers.shape
    groups, rounding = -(-k // _GROUP), (d + 4) * np.finfo(like.dtype).eps / 2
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
    return slopes, biases, largest, rounding


@kernel
def rank(
    tile: Floats, rows: int, terms: Any, drift: float, ranked: Floats, block: Block, ahead: int
) -> None:
    """Write to `ranked` (2, TILE) each row's centre, and `drift` plus its margin or 0 if in doubt.

    Meanwhile the rows of `block` from `ahead` on are prefetched.
    """
    slopes, biases, largest, rounding = terms
    groups, d, _ = slopes.shape
    zero, infinity = filled(tile, 0), filled(tile, np.inf)
    for i in range(0, rows, lane_count(tile)):
        top_two = zero, infinity, infinity
        for g in range(groups):
            s0, s1 = filled(tile, biases[g, 0]), filled(tile, biases[g, 1])
            s2, s3 = filled(tile, biases[g, 2]), filled(tile, biases[g, 3])
            for j in range(d):
                x = load(tile, (j, i))
                s0, s1 = multiply_add(x, slopes[g, j, 0], s0), multiply_add(x, slopes[g, j, 1], s1)
                s2, s3 = multiply_add(x, slopes[g, j, 2], s2), multiply_add(x, slopes[g, j, 3], s3)
            first = filled(tile, g * _GROUP)
            top_two = keep_top_two(keep_top_two(top_two, s0, first), s1, first + 1)
            top_two = keep_top_two(keep_top_two(top_two, s2, first + 2), s3, first + 3)
        norm = zero
        for j in range(d):
            x = load(tile, (j, i))
            norm = multiply_add(x, x, norm)
            prefetch(block, (j, ahead + i))
        label, best, second = top_two
        # The winner's |c|^2 is at most 4 (|x|^2 + best), by the triangle inequality.
        own = (norm + best) * 5
        needed = (if_less(own, largest, own, largest) * 2 + norm) * rounding
        sure = second - best - needed - np.finfo(tile.dtype).tiny
        store(ranked, (LABEL, i), label)
        # Distances differ by the difference of their squares over their sum.
        margin = sure / root(norm + second * 2 + needed)
        store(ranked, (BOUND, i), if_less(0, margin, (margin + drift) * (1 - 1e-6), 0))


@inlined_kernel
def keep_top_two(top_two: Any, score: Any, center: Any) -> Any:
    """Update the best centre, its score and the runner-up's score with one more centre."""
    label, best, second = top_two
    loser = if_less(best, score, score, best)
    return (
        if_less(score, best, center, label),
        if_less(score, best, score, best),
        if_less(loser, second, loser, second),
    )


@kernel
def nearest_exactly(row: Floats, centers: Floats) -> int:
    """Return which of `centers` (k, d) is nearest to a `row` (d,), by float64 distances."""
    label, least = 0, np.inf
    for c in range(len(centers)):
        square = squared_distance(row, centers[c])
        if square < least:
            label, least = c, square
    return label


@inlined_kernel
def copy_row(tile: Floats, i: int, row: Floats) -> Floats:
    """Copy row i of the `tile` to `row` (d,), and return that."""
    for j in range(len(row)):
        row[j] = tile[j, i]
    return row


@reordering_kernel
def squared_distance(row: Floats, center: Floats) -> float:
    square = 0.0
    for j in range(len(row)):
        square += (row[j] - center[j]) ** 2
    return square
