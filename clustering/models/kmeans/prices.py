"""Sets the prices of K-means' clusters from some rows, so that the sizes come within limits."""

from itertools import groupby
from operator import itemgetter

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.models.kmeans.transport import balance, least_tolls

_CELLS = 2**20  # of the costs that are in float64 at a time
_CLEARANCE = 1e-3  # of the prices' spread, by which a border keeps off the rows if there is room
_CLEARING_ROUNDS = 8


def beyond(sizes: Floats, limits: tuple[float, float]) -> Floats:
    """Return how far each of `sizes` is outside the `limits`."""
    return np.maximum(np.maximum(limits[0] - sizes, sizes - limits[1]), 0)


def distinct(rows: Block) -> Block:
    """Return `rows` (d + 1, n) with equal ones as one, since no price can part them."""
    mixer = np.sqrt(np.arange(len(rows) - 1) + np.pi)[:, None]
    keys = (np.where(np.isnan(rows[:-1]), np.e, rows[:-1]) * mixer).sum(axis=0)
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) < len(keys):
        rows, weights = rows.take(first, axis=1), rows[-1]
        rows[-1] = np.bincount(copies, weights)
    return rows


def adjusted(
    prices: Floats, centers: Floats, rows: Block, others: Floats, limits: tuple[float, float]
) -> Floats:
    """Return the prices (k,) of the cheapest labels whose sizes are within the `limits`.

    A cluster's size is the weight of its `rows` (d + 1, n), which are distinct, plus that of
    `others` (k,), which stay where they are. The search starts from `prices` (k,). No row is cut
    in two, so a heavy one may leave a size outside the limits.
    """
    (costs, labels), weights = _costs(rows[:-1], centers, prices), rows[-1].astype(float)
    sizes, prices = others + np.bincount(labels, weights, len(centers)), prices.copy()
    parts = balance(costs, weights, labels, sizes, prices, limits)
    for row, own in groupby(sorted(parts, key=lambda p: (-weights[p[0]], p)), itemgetter(0)):
        clusters, held = map(np.array, list(zip(*own, strict=True))[1:])
        # The heaviest shared rows first, each goes to where it breaks the limits least.
        outcomes = sizes[clusters] - held + weights[row] * np.eye(len(held))
        best = np.square(beyond(outcomes, limits)).sum(axis=1).argmin()
        labels[row], sizes[clusters] = clusters[best], outcomes[best]
    return _cleared(prices, least_tolls(costs, labels)) if prices.any() else prices


def _costs(rows: Floats, centers: Floats, prices: Floats) -> tuple[Floats, Integers]:
    """Return the squared distances (n, k) of `rows` (d, n), and their cheapest clusters (n,).

    Each row's are measured from that of its cheapest cluster, so that float32 is enough.
    """
    (k, d), n = centers.shape, rows.shape[1]
    costs, labels = np.empty((n, k), np.float32), np.empty(n, np.int64)
    for start in range(0, n, step := _CELLS // max(k, d)):
        values = rows[:, (own := slice(start, start + step))].T.astype(float)
        squares = np.vecdot(centers, centers)
        if (gaps := np.isnan(values)).any():
            values[gaps], squares = 0, ~gaps @ centers.T**2
        priced = values @ (-2 * centers.T) + (squares + prices)
        labels[own] = priced.argmin(axis=1)
        costs[own] = priced - np.take_along_axis(priced, labels[own, None], axis=1) - prices
    return costs, labels


def _cleared(prices: Floats, tolls: Floats) -> Floats:
    """Move the `prices` (k,) a little, so that each move between clusters costs more than nothing.

    At the cheapest labels some of the `tolls` (k, k) are just paid for by the prices. Those rows
    lie on a border, where rounding would decide them.
    """
    margins, room = tolls + prices - prices[:, None], _CLEARANCE * np.ptp(prices)
    steps = np.zeros_like(prices)
    for _ in range(_CLEARING_ROUNDS):
        left = margins + steps - steps[:, None]
        up, down = np.minimum(left.min(1), room - steps), np.minimum(left.min(0), room + steps)
        steps += (up - down) / 3 * (prices != 0)
    return prices + steps
