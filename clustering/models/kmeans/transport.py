"""Shares out rows among clusters at the least cost, with each cluster's size within limits.

This is the transportation problem, solved by successive shortest paths over the clusters (Ahuja,
Magnanti and Orlin, "Network Flows", 1993). The clusters' prices are its node potentials.

Each cluster has a quota within the limits. One more node, the pool, hands out and takes back quota
for nothing. So a cluster has a price other than the pool's only while it is at a limit.
"""

from typing import Any, NamedTuple

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.tiles import kernel

_NONE = -1


class _Network(NamedTuple):
    """The rows that each of k clusters holds, and the cheapest move between every two."""

    costs: Floats  # (n, k)
    rows: list[list[int]]  # of each cluster
    held: list[list[float]]  # the part of each of those rows' weight that it holds
    tolls: Floats  # (k + 1, k + 1) the least cost of moving weight from one node to another
    movers: Integers  # (k, k) the row that moves at that cost


@kernel
def balance(
    costs: Floats,
    weights: Floats,
    labels: Integers,
    sizes: Floats,
    prices: Floats,
    limits: tuple[float, float],
) -> list[tuple[int, int, float]]:
    """Move the `weights` (n,) of rows until the `sizes` (k,) are within `limits`, if they can be.

    The `labels` (n,) must be the cheapest by `costs` (n, k) plus `prices` (k,), and stay so. They,
    the sizes and the prices are changed in place. Fewer than k rows end up shared, and the result
    lists the row, the cluster and the weight of each of their parts.
    """
    pool, (least, most), slight = len(sizes), limits, 1e-10 * sizes.sum()
    net = _network(costs, weights, labels)
    quotas, excess, potentials = np.empty(pool), np.zeros(pool + 1), np.zeros(pool + 1)
    for c in range(pool):
        free = min(max(sizes[c], least), most)
        _set_quota(net, quotas, c, most if prices[c] > 0 else least if prices[c] else free, limits)
        excess[c], potentials[c] = sizes[c] - quotas[c], prices[c]
        excess[pool] -= excess[c]

    for source in range(pool + 1):
        while excess[source] > slight:
            path = _way(net.tolls, potentials, excess, source)
            if not path:
                break
            amount = min(excess[source], -excess[path[0][1]])
            for a, b in path:
                if pool in (a, b):
                    amount = min(amount, quotas[b] - least if a == pool else most - quotas[a])
                else:
                    amount = min(amount, net.held[a][net.rows[a].index(net.movers[a, b])])
            for a, b in path:  # from the end, so that no step changes the mover of a later one
                excess[a], excess[b] = excess[a] - amount, excess[b] + amount
                if pool in (a, b):
                    c, change = (b, -amount) if a == pool else (a, amount)
                    _set_quota(net, quotas, c, quotas[c] + change, limits)
                else:
                    _add(net, net.movers[a, b], b, amount)
                    _add(net, net.movers[a, b], a, -amount)

    parts = []
    for c in range(pool):
        sizes[c], free = quotas[c] + excess[c], net.tolls[c, pool] == net.tolls[pool, c] == 0
        prices[c] = 0.0 if free else potentials[c] - potentials[pool]
        for place, row in enumerate(net.rows[c]):
            labels[row] = c
            if net.held[c][place] < weights[row] * (1 - 1e-9):
                parts.append((row, c, net.held[c][place]))
    return parts


@kernel
def least_tolls(costs: Floats, labels: Integers) -> Floats:
    """Return the least cost (k, k) of moving a row from its label to each other cluster."""
    k = costs.shape[1]
    return _network(costs, np.ones(len(labels)), labels).tolls[:k, :k]


@kernel
def _network(costs: Floats, weights: Floats, labels: Integers) -> _Network:
    k = costs.shape[1]
    rows, held = [[0][:0] for _ in range(k)], [[0.0][:0] for _ in range(k)]  # typed, and empty
    net = _Network(costs, rows, held, np.full((k + 1, k + 1), np.inf), np.full((k, k), _NONE))
    for row in range(len(labels)):
        rows[labels[row]].append(row)
        held[labels[row]].append(weights[row])
        _offer(costs, row, labels[row], net.tolls, net.movers)
    return net


@kernel
def _offer(costs: Floats, row: int, home: int, tolls: Floats, movers: Integers) -> None:
    """Make a `row` the mover from its `home` to wherever it is the cheapest one."""
    for c in range(len(movers)):
        toll = np.float64(costs[row, c]) - costs[row, home]
        if toll < tolls[home, c] and c != home:
            tolls[home, c], movers[home, c] = toll, row


@kernel
def _add(net: _Network, row: int, home: int, amount: float) -> None:
    """Add an `amount` of a `row`'s weight to a cluster, or take it away if it is negative."""
    costs, rows, held = net.costs, net.rows[home], net.held[home]
    if row not in rows:
        rows.append(row)
        held.append(0.0)
        _offer(costs, row, home, net.tolls, net.movers)
    place = rows.index(row)
    held[place] += amount
    if held[place] > 0:
        return
    rows.pop(place)
    held.pop(place)
    for c in range(len(net.movers)):
        if net.movers[home, c] == row:
            least, mover = np.inf, _NONE
            for other in rows:
                toll = np.float64(costs[other, c]) - costs[other, home]
                if toll < least:
                    least, mover = toll, other
            net.tolls[home, c], net.movers[home, c] = least, mover


@kernel
def _set_quota(net: _Network, quotas: Floats, c: int, quota: float, limits: Any) -> None:
    """Set a cluster's `quota`, and open the ways to and from the pool that it leaves room for."""
    quotas[c], pool, slight = quota, len(quotas), 1e-12 * limits[1]
    net.tolls[pool, c] = 0.0 if quota > limits[0] + slight else np.inf
    net.tolls[c, pool] = 0.0 if quota < limits[1] - slight else np.inf


@kernel
def _way(tolls: Floats, prices: Floats, excess: Floats, source: int) -> list[tuple[int, int]]:
    """Return the steps to the nearest node that lacks weight, last first, by Dijkstra's method.

    The `prices` of nearer nodes are raised until those steps cost nothing.
    """
    lengths, before = np.full(len(prices), np.inf), np.full(len(prices), _NONE)
    settled, path, node = np.zeros(len(prices), np.bool_), [(0, 0)][:0], source
    lengths[source] = 0
    while excess[node] >= 0:
        settled[node], start, nearest, least = True, lengths[node] - prices[node], _NONE, np.inf
        for c in range(len(prices)):
            if not settled[c]:
                through = start + tolls[node, c] + prices[c]
                if through < lengths[c]:
                    lengths[c], before[c] = through, node
                if lengths[c] < least:
                    nearest, least = c, lengths[c]
        if nearest == _NONE:
            return path
        node = nearest
    for c in range(len(prices)):
        prices[c] += lengths[node] - lengths[c] if settled[c] else 0.0
    while node != source:
        path.append((before[node], node))
        node = before[node]
    return path
