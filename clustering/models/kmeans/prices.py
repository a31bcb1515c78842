"""Sets the prices of K-means' clusters from some rows, so that the sizes come within limits."""

import math

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.transport import Range, cheapest, transport

_CELLS_AT_ONCE = 2**20  # of the costs, in float64
_ROUGH_ROUNDS, _GRAINS = 3, 5  # and the grains of weight in a cluster's mean miss
_FEWEST_MOVERS = 4
_MOST_EXACT = 100  # clusters. Among more, an exact round costs more than the pass that it saves


def balanced_prices(
    centers: Floats, prices: Floats, rows: Block, others: Floats, limits: Range
) -> Floats:
    """Return the prices (k,) of the cheapest labels whose sizes are within the `limits`.

    A cluster's size is the weight of its `rows` (d + 1, n), which are `distinct`, plus that of
    `others` (k,), which stay where they are. The nearer the present `prices`, the less there is to
    do. A long way is first gone roughly, by moving weight in whole grains.
    """
    k, (least, most) = len(centers), limits
    costs, weights = _costs(rows[:-1], centers), rows[-1].astype(float)
    if 0 < (heavy := weights > most).sum() < k:  # each fills a cluster, and the rest share the rest
        others = np.where(np.isin(np.arange(k), cheapest(costs[heavy], prices)), 0, others)
        least = min(least, (others.sum() + weights[~heavy].sum()) / (k - heavy.sum()))
        weights[heavy], limits = most, (least, most)
    exact = k <= _MOST_EXACT
    finest = 2 * weights.mean() if exact else weights.min()
    for rough in range(_ROUGH_ROUNDS, -exact, -1):
        labels = cheapest(costs, prices)
        sizes = others + np.bincount(labels, weights, k)
        misses = outside(sizes, limits)
        grain = max(misses.mean() / _GRAINS, finest)
        if exact and not (rough and grain > finest):
            return transport(costs, weights, labels, sizes, prices, limits)
        # A row that stands for much of a miss would take unseen rows along, and leave a new one.
        light = weights <= max(misses.max() / _FEWEST_MOVERS, _FEWEST_MOVERS * finest)
        grains, spare = _in_grains(weights * light, grain), _in_grains(sizes - least, grain)
        width = float(math.ceil((most - least) / grain))
        prices = transport(costs, grains, labels, spare, prices, (0.0, width))
        if grain == finest:
            break
    return prices


def outside(sizes: Floats, limits: Range) -> Floats:
    """Return how far each of the `sizes` is outside the `limits`."""
    misses: Floats = np.abs(sizes - np.clip(sizes, *limits))
    return misses


def _in_grains(amounts: Floats, grain: float) -> Floats:
    """Count the `amounts` in whole grains. What rounding takes from one goes to the next."""
    return np.diff(np.round(np.cumsum(amounts) / grain), prepend=0.0)


def distinct(rows: Block) -> Block:
    """Return `rows` (d + 1, n) with equal ones as one, since no price can part them."""
    mixer, values = np.sqrt(np.arange(len(rows) - 1) + np.pi), rows[:-1]
    keys = np.einsum("d,dn->n", mixer, np.where(np.isnan(values), np.e, values))
    if np.diff(np.sort(keys)).all():
        return rows
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    merged = rows.take(first, axis=1)
    merged[-1] = np.bincount(copies, rows[-1])
    return merged


def _costs(rows: Floats, centers: Floats) -> Floats:
    """Return the squared distances (n, k) of `rows` (d, n), each row's less one amount of its own.

    That amount leaves them small enough for float32.
    """
    (k, d), n = centers.shape, rows.shape[1]
    found = np.empty((n, k), np.float32)
    for start in range(0, n, step := _CELLS_AT_ONCE // max(k, d)):
        values = rows[:, start : start + step].T.astype(float)
        squares = np.vecdot(centers, centers)
        if (gaps := np.isnan(values)).any():
            values[gaps], squares = 0, ~gaps @ centers.T**2
        own = values @ (-2 * centers.T)
        own += squares
        np.subtract(own, own.min(axis=1, keepdims=True), out=found[start : start + step])
    return found
