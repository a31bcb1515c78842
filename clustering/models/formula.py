"""How any model labels a row, in one form that can be written as SQL and taken apart by feature."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clustering.arrays import Floats, Integers


@dataclass(frozen=True)
class Contest:
    """Gives a row a cost for each of m components. The cheapest of them, or of their pools, wins.

    A cost is the sum of a constant, a term for the row's first p features, and the price of each of
    the other w features, which are indicators, that is on. That term is the sum of each distance
    to the `power` or, with `covariances`, minus the log of a normal density. Gaps are left out.
    """

    centers: Floats  # (m, p)
    constants: Floats  # (m,)
    power: int = 2
    covariances: Floats | None = None  # (m, p, p), or their diagonals (m, p)
    level_costs: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (m, w)
    thresholds: Floats = field(default_factory=lambda: np.empty(0))  # (w,) above which one is on
    pools: Integers | None = None  # (m,) a pool's cost is -log of the sum of exp(-cost)

    @classmethod
    def nearest(cls, centers: Floats, power: int = 2) -> "Contest":
        return cls(centers, np.zeros(len(centers)), power)

    @property
    def members(self) -> list[list[int]]:
        """The components of each of the g outcomes."""
        pools = np.arange(len(self.centers)) if self.pools is None else self.pools
        return [np.flatnonzero(pools == pool).tolist() for pool in range(pools.max() + 1)]

    def weigh(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the outcomes' costs (g, n) for `rows` (d, n), and each feature's part (g, d, n).

        A feature's part is what the cost would lose without it. A pool's are its best component's.
        """
        p = self.centers.shape[1]
        costs, parts = self._of_numbers(rows[:p] - self.centers[:, :, None])
        costs += self.constants[:, None]
        if len(self.thresholds):
            levels = self.level_costs[:, :, None] * (rows[p:] > self.thresholds[:, None])
            costs, parts = costs + levels.sum(axis=1), np.concatenate([parts, levels], axis=1)
        if self.pools is None:
            return costs, parts
        return (
            np.array([-np.logaddexp.reduce(-costs[own]) for own in self.members]),
            np.array([_of_cheapest(costs[own], parts[own]) for own in self.members]),
        )

    def _of_numbers(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the costs (m, n) and parts (m, p, n) of `offsets` (m, p, n) from the centres."""
        if self.covariances is None:
            parts = np.nan_to_num(np.abs(offsets) ** self.power)
        elif self.covariances.ndim == 2:
            parts = np.nan_to_num(_surprise(offsets, self.covariances[:, :, None]))
        else:
            return _correlated(offsets, self.covariances)
        return parts.sum(axis=1), parts


@dataclass(frozen=True)
class Formula:
    """A contest whose outcomes are the first parts, and a map from parts to clusters.

    Each of the `splits` is a part and a contest of two, whose second outcome is a new part.
    """

    first: Contest
    owners: Integers  # each part's cluster
    splits: tuple[tuple[int, Contest], ...] = ()

    @classmethod
    def of(cls, contest: Contest) -> "Formula":
        """Return the formula in which each outcome of the `contest` is a cluster."""
        return cls(contest, np.arange(len(contest.members)))

    @property
    def contests(self) -> list[Contest]:
        return [self.first, *(contest for _, contest in self.splits)]

    def weigh(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return what `Contest.weigh` does, for each part. The cheapest is the row's own."""
        costs, parts = map(list, self.first.weigh(rows))
        for part, contest in self.splits:
            # The better half costs what the whole did, and the other what it loses by.
            own, terms = contest.weigh(rows)
            costs[part], second = costs[part] + own - own.min(axis=0)
            parts[part], its_parts = parts[part] + terms - _of_cheapest(own, terms)
            costs.append(second)
            parts.append(its_parts)
        return np.array(costs), np.array(parts)


def _of_cheapest(costs: Floats, parts: Floats) -> Floats:
    """Return each row's `parts` (m, d, n) for the least of its `costs` (m, n), as (d, n)."""
    return parts[costs.argmin(axis=0), :, np.arange(costs.shape[1])].T


def _surprise(offsets: Floats, variances: Floats) -> Floats:
    """Return minus the log of the normal density."""
    twice: Floats = offsets**2 / variances + np.log(2 * math.pi * variances)
    return twice / 2


def _correlated(offsets: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Do `Contest._of_numbers` for whole `covariances` (m, p, p), one pattern of gaps at a time."""
    costs, parts = np.zeros(offsets.shape[::2]), np.zeros(offsets.shape)
    patterns, which = np.unique(~np.isnan(offsets[0]), axis=1, return_inverse=True)
    for i, there in enumerate(patterns.T):
        cells: Any = np.s_[:, *np.ix_(there, which == i)]
        own = covariances[:, there][:, :, there]
        precisions = np.linalg.inv(own)
        pulls = precisions @ offsets[cells]
        volumes = np.linalg.slogdet(2 * math.pi * own).logabsdet
        costs[:, which == i] = ((pulls * offsets[cells]).sum(axis=1) + volumes[:, None]) / 2
        variances = 1 / np.diagonal(precisions, axis1=1, axis2=2)[:, :, None]  # given the others
        parts[cells] = _surprise(pulls * variances, variances)
    return costs, parts
