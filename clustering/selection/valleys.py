"""Tests whether rows thin out between neighbouring clusters. Between slices of a group they do not.

The rows around each border are projected on Fisher's discriminant, and those between the two
clusters are counted against those in their cores. Three precautions keep that test honest:

- A direction that was chosen on a row would part it from the other cluster even in noise. So each
  row is projected on a direction that was found without it (cross-fitting).
- Two cells alone taper towards their border, like a valley. So all rows count that lie in the
  prism over the border, whichever cluster they are in. A prism is convex, so a log-concave density
  in it has a projection with one mode (Prékopa's theorem).
- A ring has two modes in any projection. So the border is also cut into strips, in none of which
  the rows may be densest between the clusters.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers
from clustering.selection.neighbourhood import MOST_WHITENED, Neighbourhood, PartedRows

_SHALLOW, _EMPTY = 0.2, 0.9  # the share of the thinner core's density that a valley lacks
_HINT, _LIKELY, CERTAIN = 1.0, 2.0, 4.0  # in standard errors

_NEIGHBOURS = 0.05  # of a cluster's rows, to which a neighbour is the next nearest cluster
_CORE = (0.2, 0.8)  # the quantiles of a cluster's projection between which its core lies
_SLACK = np.array([-1e-9, 1e-9])  # so that a core holds the rows at its ends
_STEPS, _STRIPS = 6, 5  # between the cores, and along the border
# Two clusters touch if the floor, or the core in the prism, has this share of a core's density.
_CONTACT, _FACING = 0.25, 0.75
_MISPLACED = 0.15  # of the smaller cluster's weight, that may lie on the wrong side of the valley
_RIDGE = 2.5  # standard errors


class Border(NamedTuple):
    """What lies between two neighbouring clusters."""

    depth: float  # 1 if it is empty, 0 if it is level with the thinner core, and below that a ridge
    evidence: float  # for that depth, in standard errors
    touching: bool = True  # false if the clusters meet only at a far corner, with few rows
    crossed: bool = False  # a group reaches across the valley, or the clusters do


@dataclass(frozen=True)
class Valleys:
    """The `borders` between `k` clusters, with the two clusters that each lies between."""

    k: int
    pairs: list[tuple[int, int]]
    borders: list[Border]
    contacts: frozenset[tuple[int, int]] = frozenset()  # pairs that meet among dense rows

    @property
    def shallowest(self) -> Border:
        """The least deep border between clusters that touch, or else the deepest of all."""
        touching = [border for border in self.borders if border.touching]
        return min(touching) if touching else max(self.borders, default=Border(0.0, 0.0))

    @property
    def anywhere(self) -> bool:
        """Whether one valley, or all of them together, are beyond chance."""
        return self.everywhere or any(_parts(b, _SHALLOW, CERTAIN) for b in self.borders)

    @property
    def dips(self) -> bool:
        """Whether the rows thin out at every border, however little."""
        return self.shallowest.evidence > _HINT and not self.shallowest.crossed

    @property
    def everywhere(self) -> bool:
        """Whether each cluster has a valley towards every one that it touches."""
        evidence = [border.evidence for _, border in self._parted]
        clusters = {c for pair, _ in self._parted for c in pair}
        certain = sum(evidence) > CERTAIN * len(evidence) ** 0.5
        return len(clusters) == self.k == self.groups and certain

    @property
    def groups(self) -> int:
        """The number of groups that remain when clusters that touch without a valley are joined."""
        parted, group = self._parted, np.arange(self.k)
        borders = zip(self.pairs, self.borders, strict=True)
        level = {pair for pair, b in borders if b.touching and (pair, b) not in parted}
        for a, b in level | (self.contacts - {pair for pair, _ in parted}):
            group[group == group[a]] = group[b]
        return len(set(group.tolist()))

    @property
    def _parted(self) -> list[tuple[tuple[int, int], Border]]:
        borders = zip(self.pairs, self.borders, strict=True)
        return [(pair, border) for pair, border in borders if _parts(border, _SHALLOW, _LIKELY)]


def _parts(border: Border, depth: float, errors: float) -> bool:
    return border.depth > depth and border.evidence > errors and not border.crossed


def find_valleys(block: Block, parts: Integers, owners: Integers) -> Valleys:
    """Measure the borders between the clusters of the rows of `block` (d + 1, n).

    Each row lies in one of m roughly convex `parts` (n,), and `owners` (m,) are their clusters.
    """
    present, parts = np.unique(parts, return_inverse=True)
    k, m, owners = int(owners.max()) + 1, len(present), owners[present]
    rows = PartedRows(block, parts)
    rivals = np.where(owners[:, None] == owners[parts], np.inf, rows.ranks).argmin(axis=0)
    next_nearest = np.bincount(parts * m + rivals, minlength=m * m).reshape(m, m)
    shares = next_nearest / next_nearest.sum(axis=1, keepdims=True)
    shares = np.maximum(shares, shares.T)
    pairs, borders = [], []
    for a, b in np.argwhere(np.triu(shares > _NEIGHBOURS) & (owners != owners[:, None])):
        around = (shares[a] + shares[b] > 0) | (owners == owners[a]) | (owners == owners[b])
        around[[a, b]] = False
        pairs.append((int(owners[[a, b]].min()), int(owners[[a, b]].max())))
        borders.append(_border(Neighbourhood(rows, np.r_[a, b, np.flatnonzero(around)])))
    return Valleys(k, pairs, borders)


def sphered(block: Block) -> Block:
    """Return `block` with uncorrelated features of equal spread, if it has the rows for that."""
    d, n = len(block) - 1, block.shape[1]
    if d > min(MOST_WHITENED, n / 10):
        return block
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(block[:-1], aweights=block[-1], ddof=0)))
    spreads = np.sqrt(np.maximum(variances, 1e-6 * variances[-1] or 1))
    return np.vstack([(axes / spreads).T @ block[:-1], block[-1]])


def has_gap(block: Block) -> bool:
    """Return whether a deep valley parts the rows of `block` (d + 1, n) along one feature."""
    offsets = block[:-1] - block[:-1].mean(axis=1, keepdims=True)
    # Two lumps have the most mean deviation for their standard deviation.
    j = int(np.argmax(np.abs(offsets).mean(axis=1) / (offsets.std(axis=1) + 1e-30)))
    valleys = find_valleys(block[[j, -1]], (offsets[j] > 0).astype(int), np.arange(2))
    return any(_parts(border, _EMPTY, CERTAIN) for border in valleys.borders)


def _border(near: Neighbourhood) -> Border:
    """Measure the border between the first two parts of a neighbourhood."""
    along, weights, sides = near.along_discriminant(), near.weights, near.sides
    if along is None:
        return Border(0.0, 0.0)
    members = sides < 0, sides > 0
    cores = [
        np.quantile(along[own], _CORE, weights=weights[own], method="inverted_cdf") + _SLACK
        for own in members
    ]
    if cores[0][1] >= cores[1][0]:
        return Border(-1.0, 0.0)
    cuts = np.linspace(cores[0][1], cores[1][0], _STEPS + 1)
    floors = [cuts[[i, j]] for i, j in combinations(range(_STEPS + 1), 2) if j > i + 1]
    windows = np.array([*cores, *floors])
    lengths = np.ptp(windows, axis=1)

    counted = (windows[:, :1] < along) & (along < windows[:, 1:]) & near.in_prism(along)
    evidence = _deficits(counted, weights, lengths).min(axis=0)
    chosen = [0, 1, 2 + int(evidence.argmax())]
    counted, lengths, middle = counted[chosen], lengths[chosen], windows[chosen[2]].mean()

    *core_densities, floor = counted @ weights / lengths
    core, sizes = min(core_densities), np.array([weights[own].sum() for own in members])
    whole_core = np.ptp(_CORE) * min(sizes / lengths[:2])  # with the rows outside the prism
    misplaced = weights[(along - middle) * sides < 0].sum() / sizes.min()
    crossed = misplaced > _MISPLACED
    if evidence.max() > _HINT and counted[2].any() and not crossed:  # else it changes nothing
        crossed = _has_ridge(counted, weights, lengths, near.across(along))
    return Border(
        float((core - floor) / (max(core, floor) or 1)),
        float(evidence.max()),
        bool(floor > _CONTACT * whole_core or core > _FACING * whole_core),
        bool(crossed),
    )


def _deficits(counted: NDArray[np.bool_], weights: Floats, lengths: Floats) -> Floats:
    """Return how far (2, f) each of f floors is less dense than each core, in standard errors.

    `counted` (2 + f, n) marks the rows in the two cores and in the floors, which are windows of
    these `lengths`. It is the signed root of the likelihood ratio that two counts have one rate.
    """
    sums, squares = counted @ weights + 1e-100, counted @ weights**2 + 1e-100
    cores, floors = sums[:2, None], sums[2:]
    rate = (cores + floors) / (lengths[:2, None] + lengths[2:])
    ratio = cores * np.log(cores / (rate * lengths[:2, None]))
    ratio += floors * np.log(floors / (rate * lengths[2:]))
    rows_a_weight = (cores + floors) / (squares[:2, None] + squares[2:])
    errors = np.sqrt(np.maximum(2 * ratio * rows_a_weight, 0))
    signed: Floats = np.copysign(errors, rate * lengths[2:] - floors)
    return signed


def _has_ridge(
    counted: NDArray[np.bool_], weights: Floats, lengths: Floats, across: Floats
) -> bool:
    """Return whether the floor is denser than both cores in some strip of `across` (n,)."""
    edges = np.quantile(across[counted[2]], np.linspace(0, 1, _STRIPS + 1))
    strips = np.searchsorted(edges, across)
    return any(
        _deficits(counted & (strips == strip), weights, lengths).max() < -_RIDGE
        for strip in range(1, _STRIPS + 1)
    )
