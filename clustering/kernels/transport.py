"""Finds the prices at which rows fill clusters at the least cost, with each size within limits.

This is the transportation problem, solved by successive shortest paths over the clusters (Ahuja,
Magnanti and Orlin, "Network Flows", 1993). The prices are its node potentials.

Each cluster has a quota within the limits. One more node, the pool, hands out and takes back quota
for nothing. So a cluster has a price other than the pool's only while it is at a limit.
"""

from typing import NamedTuple

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.tiles import inlined_kernel, kernel

Range = tuple[float, float]

_NONE = -1
_CLEARANCE = 1e-3  # of the prices' spread, by which a border keeps off the rows if there is room
_CLEARING_ROUNDS = 12


class _Network(NamedTuple):
    """The rows that each of k clusters holds, and the cheapest move between every two nodes."""

    costs: Floats  # (n, k)
    rows: list[list[int]]  # that each cluster has held
    held: list[list[float]]  # the part of each of those rows' weight that it holds now
    tolls: Floats  # (k + 1, k + 1) the least cost of moving weight from one node to another
    movers: Integers  # (k, k) the place among its cluster's `rows` of the one that has that cost


@kernel
def cheapest(costs: Floats, prices: Floats) -> Integers:
    """Return each row's cheapest cluster (n,), by its `costs` (n, k) plus the `prices` (k,)."""
    labels = np.empty(len(costs), np.int64)
    for row in range(len(costs)):
        home, least = 0, np.inf
        for c in range(len(prices)):
            cost = costs[row, c] + prices[c]
            home, least = (c, cost) if cost < least else (home, least)
        labels[row] = home
    return labels


@kernel
def transport(
    costs: Floats, weights: Floats, labels: Integers, sizes: Floats, prices: Floats, limits: Range
) -> Floats:
    """Return the prices (k,) at which enough rows move to bring the `sizes` (k,) within `limits`.

    The rows have `costs` (n, k) and `weights` (n,), and their `labels` (n,) are the cheapest at the
    present `prices`. No row is cut in two, so a heavy one may leave a size outside the limits.
    """
    k, sizes, prices = len(sizes), sizes.copy(), prices.copy()
    rows, held = [[0][:0] for _ in range(k)], [[0.0][:0] for _ in range(k)]  # typed, and empty
    net = _Network(costs, rows, held, np.full((k + 1, k + 1), np.inf), np.full((k, k), _NONE))
    for row in range(len(weights)):
        if weights[row]:
            _enter(net, labels[row], row, weights[row])
    _balance(net, sizes, prices, limits, 1e-10 * weights.sum())
    _make_whole(net, weights, sizes, limits)
    _clear_borders(net.tolls, prices)
    return prices


@kernel
def _balance(net: _Network, sizes: Floats, prices: Floats, limits: Range, slight: float) -> None:
    """Move weight along the cheapest ways, and bring the `sizes` and `prices` (k,) up to date."""
    pool, (least, most) = len(sizes), limits
    _, rows, held, tolls, movers = net
    quotas, excess, potentials = np.empty(pool), np.zeros(pool + 1), np.zeros(pool + 1)
    for c in range(pool):
        quota = most if prices[c] > 0 else least if prices[c] else min(max(sizes[c], least), most)
        _set_quota(tolls, quotas, c, quota, limits)
        excess[c], potentials[c] = sizes[c] - quota, prices[c]
        excess[pool] -= excess[c]

    for source in range(pool + 1):
        while excess[source] > slight:
            path = _cheapest_way(tolls, potentials, excess, source)
            if not path:
                break
            amount = min(excess[source], -excess[path[0][1]])
            for a, b in path:
                if max(a, b) == pool:
                    amount = min(amount, quotas[b] - least if a == pool else most - quotas[a])
                else:
                    amount = min(amount, held[a][movers[a, b]])
            excess[source] -= amount
            excess[path[0][1]] += amount
            for a, b in path:  # from the end, so that no step changes the mover of a later one
                if max(a, b) == pool:
                    c, change = (b, -amount) if a == pool else (a, amount)
                    _set_quota(tolls, quotas, c, quotas[c] + change, limits)
                    continue
                row, back = rows[a][movers[a, b]], movers[b, a]
                if back != _NONE and rows[b][back] == row:  # part of it is there already
                    held[b][back] += amount
                else:
                    _enter(net, b, row, amount)
                _take(net, a, movers[a, b], amount)

    for c in range(pool):
        sizes[c], inside = quotas[c] + excess[c], tolls[c, pool] == 0 and tolls[pool, c] == 0
        prices[c] = 0.0 if inside else potentials[c] - potentials[pool]


@kernel
def _cheapest_way(
    tolls: Floats, prices: Floats, excess: Floats, source: int
) -> list[tuple[int, int]]:
    """Return the steps to the nearest node that lacks weight, last first, by Dijkstra's method.

    The `prices` of nearer nodes are raised until those steps cost nothing.
    """
    n = len(prices)
    lengths, settled, before = np.full(n, np.inf), np.full(n, -np.inf), np.full(n, _NONE)
    path, node, length = [(0, 0)][:0], source, 0.0
    while excess[node] >= 0:
        settled[node], lengths[node], start = length, np.inf, length - prices[node]
        onward, nearest, length = tolls[node], _NONE, np.inf
        for c in range(n):  # with no branch, so that it is vectorised
            through = start + onward[c] + prices[c]
            shorter = (through < lengths[c]) & (settled[c] == -np.inf)
            before[c] = node if shorter else before[c]
            lengths[c] = through if shorter else lengths[c]
        for c in range(n):
            if lengths[c] < length:
                nearest, length = c, lengths[c]
        if nearest == _NONE:
            return path
        node = nearest
    for c in range(n):
        prices[c] += length - settled[c] if settled[c] > -np.inf else 0.0
    while node != source:
        path.append((before[node], node))
        node = before[node]
    return path


@kernel
def _make_whole(net: _Network, weights: Floats, sizes: Floats, limits: Range) -> None:
    """Give each shared row, the heaviest first, to the holder where it breaks the limits least."""
    parts = [(0.0, 0, 0, 0)][:0]
    for c in range(len(sizes)):
        for place, row in enumerate(net.rows[c]):
            if 0 < net.held[c][place] < weights[row] * (1 - 1e-9):
                parts.append((-weights[row], row, c, place))
    parts.sort()
    while parts:
        row, home, least = parts[0][1], _NONE, np.inf
        own = [part for part in parts if part[1] == row]
        for _, _, c, place in own:
            sizes[c] -= net.held[c][place]
        for _, _, c, _ in own:
            harm = _outside(sizes[c] + weights[row], limits) ** 2 - _outside(sizes[c], limits) ** 2
            home, least = (c, harm) if harm < least else (home, least)
        sizes[home] += weights[row]
        for _, _, c, place in own:
            if c != home:
                _take(net, c, place, np.inf)
        parts = parts[len(own) :]


@kernel
def _clear_borders(tolls: Floats, prices: Floats) -> None:
    """Shift the `prices` a little off the rows that lie on a border, where rounding would decide.

    A price of 0 stays. Each other one goes to the middle of the range in which no row moves.
    """
    start, room = prices.copy(), _CLEARANCE * (prices.max() - prices.min())
    for _ in range(_CLEARING_ROUNDS):
        for c in range(len(prices)):
            low, high = start[c] - room, start[c] + room
            for other in range(len(prices)):
                low = max(low, prices[other] - tolls[other, c])
                high = min(high, prices[other] + tolls[c, other])
            prices[c] = (low + high) / 2 if start[c] else 0.0


@inlined_kernel
def _enter(net: _Network, home: int, row: int, amount: float) -> None:
    """Add an `amount` of a `row` to a cluster, as its mover to wherever it is the cheapest one."""
    costs, rows, held, tolls, movers = net
    for c in range(len(movers)):
        toll = np.float64(costs[row, c]) - costs[row, home]
        if toll < tolls[home, c] and c != home:
            tolls[home, c], movers[home, c] = toll, len(rows[home])
    rows[home].append(row)
    held[home].append(amount)


@inlined_kernel
def _take(net: _Network, home: int, place: int, amount: float) -> None:
    """Take an `amount` of the row at this `place` from a cluster. If none is left, others move."""
    costs, rows, held = net.costs, net.rows[home], net.held[home]
    held[place] -= amount
    if held[place] > 0:
        return
    for c in range(len(net.movers)):
        if net.movers[home, c] == place:
            least, mover = np.inf, _NONE
            for i, row in enumerate(rows):
                toll = np.float64(costs[row, c]) - costs[row, home]
                toll = toll if held[i] > 0 else np.inf
                if toll < least:
                    least, mover = toll, i
            net.tolls[home, c], net.movers[home, c] = least, mover


@kernel
def _set_quota(tolls: Floats, quotas: Floats, c: int, quota: float, limits: Range) -> None:
    """Set a cluster's `quota`, and open the ways to and from the pool that it leaves room for."""
    quotas[c], pool, slight = quota, len(quotas), 1e-12 * limits[1]
    tolls[pool, c] = 0.0 if quota > limits[0] + slight else np.inf
    tolls[c, pool] = 0.0 if quota < limits[1] - slight else np.inf


@kernel
def _outside(size: float, limits: Range) -> float:
    return max(limits[0] - size, size - limits[1], 0.0)
