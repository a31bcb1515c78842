"""How any model labels a row, in one form that can be written as SQL and taken apart by feature."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clustering.arrays import Floats, Integers


@dataclass(frozen=True)
class Contest:
    """Gives a row a cost for each of m components. The cheapest of them, or of their pools, wins.

    A cost is a constant plus a term for each feature. The first p features are numbers, which add
    their distance to the `power` or, with `covariances`, minus the log of a normal density. The
    other w are indicators, which add their `level_costs` where they are on. A gap adds nothing.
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
        """Return the outcomes' costs (g, n) for `rows` (d, n), and each feature's term (g, d, n).

        A feature's term is what the cost would lose without it. A pool has those of its best
        component.
        """
        p = self.centers.shape[1]
        costs, terms = self._of_numbers(rows[:p] - self.centers[:, :, None])
        costs += self.constants[:, None]
        if len(self.thresholds):
            levels = self.level_costs[:, :, None] * (rows[p:] > self.thresholds[:, None])
            costs, terms = costs + levels.sum(axis=1), np.concatenate([terms, levels], axis=1)
        if self.pools is None:
            return costs, terms
        return (
            np.array([-np.logaddexp.reduce(-costs[own]) for own in self.members]),
            np.array([_of_cheapest(costs[own], terms[own]) for own in self.members]),
        )

    def _of_numbers(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the costs (m, n) and terms (m, p, n) of `offsets` (m, p, n) from the centres."""
        if self.covariances is None:
            terms = np.nan_to_num(np.abs(offsets) ** self.power)
        elif self.covariances.ndim == 2:
            terms = np.nan_to_num(_surprise(offsets, self.covariances[:, :, None]))
        else:
            return _correlated(offsets, self.covariances)
        return terms.sum(axis=1), terms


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
        costs, terms = map(list, self.first.weigh(rows))
        for part, contest in self.splits:
            # The better half costs what the whole did, and the other what it loses by.
            own, halves = contest.weigh(rows)
            costs[part], second = costs[part] + own - own.min(axis=0)
            terms[part], its_terms = terms[part] + halves - _of_cheapest(own, halves)
            costs.append(second)
            terms.append(its_terms)
        return np.array(costs), np.array(terms)


def _of_cheapest(costs: Floats, terms: Floats) -> Floats:
    """Return each row's `terms` (m, d, n) for the least of its `costs` (m, n), as (d, n)."""
    return terms[costs.argmin(axis=0), :, np.arange(costs.shape[1])].T


def _surprise(offsets: Floats, variances: Floats) -> Floats:
    """Return minus the log of the normal density."""
    twice: Floats = offsets**2 / variances + np.log(2 * math.pi * variances)
    return twice / 2


def _correlated(offsets: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Do `Contest._of_numbers` for whole `covariances` (m, p, p), one pattern of gaps at a time."""
    costs, terms = np.zeros(offsets.shape[::2]), np.zeros(offsets.shape)
    patterns, which = np.unique(~np.isnan(offsets[0]), axis=1, return_inverse=True)
    for i, there in enumerate(patterns.T):
        cells: Any = np.s_[:, *np.ix_(there, which == i)]
        own = covariances[:, there][:, :, there]
        precisions = np.linalg.inv(own)
        pulls = precisions @ offsets[cells]
        volumes = np.linalg.slogdet(2 * math.pi * own).logabsdet
        costs[:, which == i] = ((pulls * offsets[cells]).sum(axis=1) + volumes[:, None]) / 2
        variances = 1 / np.diagonal(precisions, axis1=1, axis2=2)[:, :, None]  # given the others
        terms[cells] = _surprise(pulls * variances, variances)
    return costs, terms
