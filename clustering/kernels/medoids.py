"""Distances to medoids under any metric, and the swaps that improve them.

A block is column by column, so the distances of many rows to one point vectorise as they stand.
"""

import math

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.tiles import TILE, kernel

METRICS = ("euclidean", "cosine", "manhattan")  # a kernel takes a metric's place here
_EUCLIDEAN, _COSINE, _MANHATTAN = range(3)


@kernel
def measure(block: Block, start: int, point: Floats, metric: int, out: Floats) -> None:
    """Write to `out` the distances of the rows from `start` on to `point` (d,)."""
    out[:] = 0
    for j in range(len(point)):
        column, at = block[j, start:], point[j]
        if metric == _MANHATTAN:
            for i in range(len(out)):
                out[i] += abs(column[i] - at)
        else:
            for i in range(len(out)):
                out[i] += (column[i] - at) ** 2
    for i in range(len(out) if metric != _MANHATTAN else 0):
        out[i] = math.sqrt(out[i]) if metric == _EUCLIDEAN else out[i] / 2  # 1 - cos, at length 1


@kernel
def nearest_points(block: Block, points: Floats, metric: int) -> tuple[Integers, Floats]:
    """Return each row's nearest (n,) of `points` (k, d), and its distance (n,)."""
    n, trial = block.shape[1], np.empty(TILE)
    labels, distances = np.zeros(n, np.int32), np.full(n, np.inf)
    for start in range(0, n, TILE):
        own, least = labels[start : start + TILE], distances[start : start + TILE]
        for c in range(len(points)):
            measure(block, start, points[c], metric, trial[: len(own)])
            for i in range(len(own)):
                own[i] = c if trial[i] < least[i] else own[i]
                least[i] = min(least[i], trial[i])
    return labels, distances


@kernel
def swap_medoids(block: Block, medoids: Floats, metric: int) -> None:
    """Swap `medoids` (k, d) for rows until no single swap lowers the cost.

    Knowing each row's two nearest medoids, one scan prices a candidate against all k of them, and
    any gain is taken at once (FasterPAM, by Schubert and Rousseeuw).
    """
    (k, d), n, weights = medoids.shape, block.shape[1], block[-1]
    table, trial, point, losses = np.empty((k, n)), np.empty(n), np.empty(d), np.empty(k)
    for c in range(k):
        measure(block, 0, medoids[c], metric, table[c])
    labels, first, second = _two_nearest(table)
    row = idle = 0
    while idle < n:
        for j in range(d):
            point[j] = block[j, row]
        measure(block, 0, point, metric, trial)
        gain, losses[:] = 0.0, 0
        for i in range(n):
            kept = min(trial[i], first[i])
            gain += weights[i] * (first[i] - kept)
            losses[labels[i]] += weights[i] * (min(trial[i], second[i]) - kept)
        c = 0
        for other in range(k):
            c = other if losses[other] < losses[c] else c
        row, idle = (row + 1) % n, idle + 1
        if gain * (1 - 1e-9) > losses[c]:  # beyond rounding, or equal medoids would swap for ever
            for j in range(d):
                medoids[c, j] = point[j]
            measure(block, 0, point, metric, table[c])
            (labels, first, second), idle = _two_nearest(table), 0


@kernel
def _two_nearest(table: Floats) -> tuple[Integers, Floats, Floats]:
    """From distances (k, n), return each row's nearest medoid and its two least distances."""
    n = table.shape[1]
    labels, first, second = np.zeros(n, np.uint32), np.full(n, np.inf), np.full(n, np.inf)
    for c in range(len(table)):
        for i in range(n):
            labels[i] = c if table[c, i] < first[i] else labels[i]
            second[i] = min(second[i], max(first[i], table[c, i]))
            first[i] = min(first[i], table[c, i])
    return labels, first, second
