"""Agglomerative clustering, by the generic algorithm of Muellner (2011).

Each cluster remembers its nearest among the later ones, or a bound on that distance which is
recomputed only when it is the least of all. So a merge takes about one scan. The paper is "Modern
hierarchical, agglomerative clustering algorithms".
"""

import math

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.medoids import measure
from clustering.kernels.tiles import kernel

LINKAGES = ("single", "complete", "average", "centroid", "ward")  # a kernel takes the place here
_SINGLE, _COMPLETE, _AVERAGE, _CENTROID, _WARD = range(5)


@kernel
def agglomerate(block: Block, metric: int, linkage: int) -> Floats:
    """Merge the n weighted rows of `block`, and return the tree in SciPy's linkage format.

    Each of its rows (n - 1, 4) has the two nodes of a merge, its height, and the leaves below it.
    """
    d, n = len(block) - 1, block.shape[1]
    weights, leaves, nodes = block[-1].astype(np.float64), np.ones(n), np.arange(n)
    # The distance of a < b is at table[starts[a] + b].
    starts, table = nodes * (2 * n - nodes - 3) // 2 - 1, np.empty(n * (n - 1) // 2)
    nearest, bounds, point = np.zeros(n, np.int64), np.full(n, np.inf), np.empty(d)
    for a in range(n - 1):
        for j in range(d):
            point[j] = block[j, a]
        row = table[starts[a] + a + 1 : starts[a] + n]
        measure(block, a + 1, point, metric, row)
        for i in range(len(row) if linkage == _WARD else 0):
            row[i] *= math.sqrt(2 / (1 / weights[a] + 1 / weights[a + 1 + i]))
        _find_nearest(a, table, starts, leaves, nearest, bounds)

    tree = np.empty((n - 1, 4))
    for step in range(n - 1):
        while True:
            a = 0
            for c in range(n):
                a = c if bounds[c] < bounds[a] else a
            b, height = nearest[a], bounds[a]
            if leaves[b] and table[starts[a] + b] == height:
                break
            _find_nearest(a, table, starts, leaves, nearest, bounds)
        tree[step, 0], tree[step, 1] = min(nodes[a], nodes[b]), max(nodes[a], nodes[b])
        tree[step, 2], tree[step, 3] = height, leaves[a] + leaves[b]
        # The union takes b's place.
        nodes[b], leaves[b], leaves[a], bounds[a] = n + step, tree[step, 3], 0, np.inf
        for c in range(n):
            if leaves[c] and c != b:
                at, to_a = starts[min(b, c)] + max(b, c), table[starts[min(a, c)] + max(a, c)]
                table[at] = _joined(
                    linkage, to_a, table[at], height, weights[a], weights[b], weights[c]
                )
                if c < b and table[at] < bounds[c]:
                    nearest[c], bounds[c] = b, table[at]
        weights[b] += weights[a]
        _find_nearest(b, table, starts, leaves, nearest, bounds)
    return tree


@kernel
def _find_nearest(
    a: int, table: Floats, starts: Integers, leaves: Floats, nearest: Integers, bounds: Floats
) -> None:
    """Set `nearest[a]` and `bounds[a]` from the later clusters that still exist."""
    bounds[a] = np.inf
    for b in range(a + 1, len(leaves)):
        if leaves[b] and table[starts[a] + b] < bounds[a]:
            nearest[a], bounds[a] = b, table[starts[a] + b]


@kernel
def _joined(
    linkage: int, to_a: float, to_b: float, apart: float, a: float, b: float, c: float
) -> float:
    """Return the distance from a cluster of weight `c` to the union of two of weights `a` and `b`.

    This is the recurrence of Lance and Williams (1967).
    """
    if linkage in (_SINGLE, _COMPLETE):
        return min(to_a, to_b) if linkage == _SINGLE else max(to_a, to_b)
    if linkage == _AVERAGE:
        return (a * to_a + b * to_b) / (a + b)
    if linkage == _CENTROID:
        square = (a * to_a**2 + b * to_b**2 - a * b * apart**2 / (a + b)) / (a + b)
    else:
        square = ((a + c) * to_a**2 + (b + c) * to_b**2 - c * apart**2) / (a + b + c)
    return math.sqrt(max(square, 0))
