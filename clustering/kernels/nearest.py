"""Each row's nearest centre, and the sums for each centre, in one read of the rows.

Centres are ranked by |c|^2 / 2 - x.c, at the speed of a matrix product. That form cancels, so a row
whose runner-up lies within the rounding error is decided again by its float64 distances. Labels are
therefore always those of float64 arithmetic, and a tie goes to the first centre.
"""

from typing import Any

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.lanes import filled, if_less, lane_count, load, multiply_add, store
from clustering.kernels.tiles import TILE, fill_tile, kernel, new_tile

_GROUP = 4  # centres whose scores stay in registers together


@kernel
def assign_to_centers(
    block: Block, centers: Floats, labels: Integers, squares: Floats
) -> tuple[Integers, Floats, Floats, Floats, Floats, Floats]:
    """Write each row's centre to `labels` (n,) and its squared distance to `squares` (n,).

    Returns for each of the (k, d) float64 `centers`: its rows (k,), their weight (k,), weighted sum
    (k, d) and error (k,), and the squared distance (k,) and place (k, d) of the farthest one.
    """
    k, d = centers.shape
    count, weight, sums = np.zeros(k, np.int64), np.zeros(k), np.zeros((k, d))
    error, reach, farthest = np.zeros(k), np.zeros(k), np.zeros((k, d))
    rounding = (d + 4) * np.finfo(block.dtype).eps / 2
    slopes, biases, slack = _score_terms(centers, rounding, block)
    tile, ranking = new_tile(d + 1, block), new_tile(2, block)

    for start in range(0, block.shape[1], TILE):
        rows = fill_tile(tile, block, start)
        _rank(tile, slopes, biases, rounding, ranking)
        for i in range(rows):
            if not ranking[1, i] > slack[np.uintp(np.int32(ranking[0, i]))]:
                ranking[0, i] = _nearest_exactly(tile, i, centers)
        for i in range(rows):
            c, w, square = np.uintp(np.int32(ranking[0, i])), np.float64(tile[d, i]), 0.0
            for j in range(d):
                x = np.float64(tile[j, i])
                sums[c, j] += w * x
                square += (x - centers[c, j]) ** 2
            count[c] += 1
            weight[c] += w
            error[c] += w * square
            if square > reach[c] and w > 0:
                reach[c] = square
                for j in range(d):
                    farthest[c, j] = tile[j, i]
            labels[np.uintp(start + i)], squares[np.uintp(start + i)] = c, square
    return count, weight, sums, error, reach, farthest


@kernel
def _score_terms(centers: Floats, rounding: float, like: Floats) -> tuple[Floats, Floats, Floats]:
    """Slopes (groups, d, 4) and biases (groups, 4) of the scores, and the lead (k,) that is safe.

    A score errs by at most rounding * (|c|^2 + |x|^2 / 2). Each is lowered by its centre's part of
    that, so one distant centre does not put the ranking of the others in doubt.
    """
    k, d = centers.shape
    groups = -(-k // _GROUP)
    slopes = np.zeros((groups, d, _GROUP), like.dtype)
    biases = np.full((groups, _GROUP), np.inf, like.dtype)
    slack = np.zeros(k)
    for c in range(k):
        norm = 0.0
        for j in range(d):
            slopes[c // _GROUP, j, c % _GROUP] = -centers[c, j]
            norm += centers[c, j] ** 2
        biases[c // _GROUP, c % _GROUP] = (0.5 - rounding) * norm
        slack[c] = 2 * rounding * norm + np.finfo(like.dtype).tiny
    return slopes, biases, slack


@kernel
def _rank(tile: Floats, slopes: Floats, biases: Floats, rounding: float, ranking: Floats) -> None:
    """Write to `ranking` (2, TILE) each row's best centre, and its lead less the row's rounding."""
    groups, d, _ = slopes.shape
    for i in range(0, TILE, lane_count(tile)):
        podium = filled(tile, 0), filled(tile, np.inf), filled(tile, np.inf)
        for g in range(groups):
            s0, s1 = filled(tile, biases[g, 0]), filled(tile, biases[g, 1])
            s2, s3 = filled(tile, biases[g, 2]), filled(tile, biases[g, 3])
            for j in range(d):
                x = load(tile, (j, i))
                s0, s1 = multiply_add(x, slopes[g, j, 0], s0), multiply_add(x, slopes[g, j, 1], s1)
                s2, s3 = multiply_add(x, slopes[g, j, 2], s2), multiply_add(x, slopes[g, j, 3], s3)
            podium = _enter(_enter(podium, s0, g * _GROUP), s1, g * _GROUP + 1)
            podium = _enter(_enter(podium, s2, g * _GROUP + 2), s3, g * _GROUP + 3)
        norm = filled(tile, 0)
        for j in range(d):
            x = load(tile, (j, i))
            norm = multiply_add(x, x, norm)
        label, best, second = podium
        store(ranking, (0, i), label)
        store(ranking, (1, i), second - best - norm * rounding)


@kernel
def _enter(podium: Any, score: Any, center: int) -> Any:
    label, best, second = podium
    loser = if_less(best, score, score, best)
    return (
        if_less(score, best, center, label),
        if_less(score, best, score, best),
        if_less(loser, second, loser, second),
    )


@kernel
def _nearest_exactly(tile: Floats, i: int, centers: Floats) -> int:
    label, least = 0, np.inf
    for c in range(len(centers)):
        square = 0.0
        for j in range(centers.shape[1]):
            square += (tile[j, i] - centers[c, j]) ** 2
        if square < least:
            label, least = c, square
    return label
