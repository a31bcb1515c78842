"""Weighted means and variances that merge without losing digits (Chan, Golub and LeVeque, 1979)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from clustering.arrays import Floats, Integers, empty
from clustering.kernels.columns import places_by_group, put_in_places, run_moments


@dataclass(frozen=True)
class Moments:
    """The moments of d columns' finite values, in each of k groups of rows. All are (k, d).

    Without gaps all columns have the same `weight`, which is then a view of one column.
    """

    weight: Floats
    mean: Floats  # 0 where there is no weight
    scatter: Floats  # weighted sum of squares about the mean

    @classmethod
    def of(
        cls, columns: Sequence[Floats], weights: Floats, groups: Integers | None = None, k: int = 1
    ) -> "Moments":
        """Take the moments of `columns`, each (n,) float64 like `weights`.

        `groups` (n,) is int32 and below `k`. Without it, all rows are one group.
        """
        ends: Integers = np.array([len(weights)], np.uint32)
        runs: Iterable[Floats] = columns
        if groups is not None and len(columns):
            (places, ends), scratch = places_by_group(groups, k), empty(len(weights))
            weights = put_in_places(weights, places, empty(len(weights)))
            runs = (put_in_places(values, places, scratch) for values in columns)
        (mean, scatter), own = np.empty((2, len(columns), k)), np.empty((3, k))
        totals: list[Floats] = []
        for j, values in enumerate(runs):
            run_moments(values, weights, ends, own)
            mean[j], scatter[j] = own[1:]
            totals.append(totals[0] if j and (own[0] == totals[0]).all() else own[0].copy())
        weight = np.array(totals[:1] if all(t is totals[0] for t in totals) else totals)
        return cls(np.broadcast_to(weight.reshape(-1, k), mean.shape).T, mean.T, scatter.T)

    @np.errstate(over="ignore", invalid="ignore")  # callers check that the result is finite
    def __add__(self, other: "Moments") -> "Moments":
        ours, theirs = _unrepeated(self.weight), _unrepeated(other.weight)
        weight, gap = ours + theirs, other.mean - self.mean
        share = np.divide(theirs, weight, out=np.zeros_like(weight), where=weight > 0)
        # In place, since with many groups each of these arrays is large.
        scatter = gap * (ours * share)
        scatter *= gap
        scatter += self.scatter
        scatter += other.scatter
        gap *= share
        gap += self.mean
        return Moments(np.broadcast_to(weight, gap.shape), gap, scatter)

    @property
    def variance(self) -> Floats:
        """The population variances (k, d), which are 0 where there is no weight."""
        return np.divide(self.scatter, self.weight, out=self.scatter * 0, where=self.weight > 0)

    def pooled(self) -> "Moments":
        """Return the moments (1, d) of all groups together."""
        weight = self.weight.sum(axis=0, keepdims=True)
        shares = np.divide(self.weight, weight, out=self.weight * 0, where=weight > 0)
        mean = (shares * self.mean).sum(axis=0, keepdims=True)
        scatter = self.scatter + self.weight * np.square(self.mean - mean)
        return Moments(weight, mean, scatter.sum(axis=0, keepdims=True))

    def select(self, columns: Sequence[int]) -> "Moments":
        return Moments(self.weight[:, columns], self.mean[:, columns], self.scatter[:, columns])


def _unrepeated(weight: Floats) -> Floats:
    """Return the one column (k, 1) that `weight` (k, d) is a view of, or else all of it."""
    return weight if weight.strides[1] else weight[:, :1]
