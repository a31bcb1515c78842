"""Draws starting centres from a block, by greedy k-means++ (Arthur and Vassilvitskii, 2007)."""

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.tiles import kernel, reordering_kernel


@kernel
def draw_centers(block: Block, nearest: Floats, draws: Floats, by_distance: bool) -> Floats:
    """Return distinct rows (k, d), chosen by the uniform `draws` (k, tries).

    `nearest` (n,) is each row's squared distance from the centres so far, or infinite for none, and
    is overwritten. A row's chance is its weight, times that if `by_distance`. Of each centre's
    tries, the one that lowers the error most is kept.
    """
    d, n = len(block) - 1, block.shape[1]
    centers = np.empty((len(draws), d))
    best, trial, mass = np.empty(n), np.empty(n), np.empty(n)
    for c in range(len(draws)):
        weigh_distance, running = by_distance and nearest[0] < np.inf, 0.0
        for i in range(n):
            if nearest[i] > 0:
                running += block[d, i] * (nearest[i] if weigh_distance else 1.0)
            mass[i] = running
        least = np.inf
        for t in range(draws.shape[1] if weigh_distance else 1):
            row = _first_above(mass, draws[c, t] * running)
            error = _error_with(block, row, nearest, trial)
            if t == 0 or error < least:
                least, best, trial = error, trial, best
                for j in range(d):
                    centers[c, j] = block[j, row]
        nearest, best = best, nearest
    return centers


@kernel
def _first_above(ascending: Floats, value: float) -> int:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if ascending[middle] > value else (middle + 1, high)
    return low


@reordering_kernel
def _error_with(block: Block, row: int, nearest: Floats, out: Floats) -> float:
    """Return the error if `row` were a centre too, and write its terms to `out` (n,)."""
    d, n = len(block) - 1, block.shape[1]
    for j in range(d):
        center = np.float64(block[j, row])
        for i in range(n):
            out[i] = (out[i] if j else 0.0) + (block[j, i] - center) ** 2
    error = 0.0
    for i in range(n):
        square = out[i] = out[i] if out[i] < nearest[i] else nearest[i]
        error += block[d, i] * square
    return error
