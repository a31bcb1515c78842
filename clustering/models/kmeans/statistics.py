"""The sufficient statistics of K-means, and their update from only the rows that change cluster."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.cluster_sums import sum_clusters
from clustering.models.bounds import Bounds
from clustering.models.contract import CostStatistics

_LEAST_RETAINED = 1e-4  # of sums that have shrunk by subtraction, so that twelve digits are sound


@dataclass(frozen=True)
class KMeansStatistics(CostStatistics):
    """The sufficient statistics of K-means for some rows. The error is in squared distances."""

    sums: Floats  # (k, d) weighted; the same labels give the same bits, so a fit comes to rest
    max_square: Floats  # (k,) squared distance of the farthest row, when all were last counted
    farthest: Floats  # (k, d) that row, with the centre's values in its gaps
    retained: float = 1.0  # the least share, since then, of a weight or of the error
    absent: Floats | float = 0.0  # (k, d) the weight of the rows that lack each feature

    @cached_property
    def observed(self) -> Floats:
        """The weight (k, d) behind each of the `sums`, or (k, 1) if no row has a gap."""
        return self.weight[:, None] - self.absent

    @property
    def mean(self) -> Floats:
        """The mean (d,) of all rows, or 0 for a feature that none of them has."""
        weight = self.observed.sum(axis=0)
        mean: Floats = self.sums.sum(axis=0) / np.where(weight > 0, weight, np.inf)
        return mean

    @staticmethod
    def from_labels(
        block: Block, centers: Floats, bounds: Bounds, squares: Floats
    ) -> "KMeansStatistics":
        """Add up the rows of `block` by their labels in `bounds`, measured from `centers` (k, d).

        Each row's squared distance is written to `squares` (n,), unless that is empty.
        """
        absent = np.zeros(centers.shape) if bounds.has_gaps(block) else None
        totals = sum_clusters(block, centers, bounds.labels, squares, absent)
        (count, weight, error, max_square, farthest), sums = totals.T[:5], totals[:, 5:]
        rows = block[: sums.shape[1]].take(farthest.astype(int), axis=1).T if block.size else sums
        found = KMeansStatistics(count.astype(int), weight, error, sums, max_square, rows)
        if absent is None:
            return found
        return replace(found, farthest=np.where(np.isnan(rows), centers, rows), absent=absent)

    def __add__(self, other: "KMeansStatistics") -> "KMeansStatistics":
        return KMeansStatistics(
            self.count + other.count,
            self.weight + other.weight,
            self.error + other.error,
            self.sums + other.sums,
            np.maximum(self.max_square, other.max_square),
            np.where((other.max_square > self.max_square)[:, None], other.farthest, self.farthest),
            absent=self.absent + other.absent,
        )


@dataclass(frozen=True)
class Changes:
    """What the rows that change their cluster do to the statistics. Those of blocks add up."""

    totals: Floats  # (k, 5 + d) as from `sum_clusters`
    absent: Floats | float

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(self.totals + other.totals, self.absent + other.absent)


@dataclass(frozen=True)
class Reassignments:
    """Updates the `statistics` of the centres `before` to those of the centres `after`.

    Only rows that change their cluster are subtracted and added again.
    """

    statistics: KMeansStatistics
    before: Floats  # (k, d)
    after: Floats

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Changes:
        bounds = bounds or Bounds()
        if not bounds.is_at(self.before):
            bounds.update(block, self.before)
        return Changes(*bounds.update(block, self.after, track_sums=True))

    def apply(self, changes: Changes) -> KMeansStatistics | None:
        """Return the new statistics, or None if subtraction has cost them too many digits."""
        old, step, totals = self.statistics, self.after - self.before, changes.totals
        # What the step does to the error of the rows that each centre had.
        shift = np.vecdot(step, old.observed * (self.after + self.before) - 2 * old.sums)
        weight, error = old.weight + totals[:, 1], np.maximum(old.error + shift + totals[:, 2], 0)
        absent, held = old.absent + changes.absent, old.observed > 0
        left = ((weight[:, None] - absent)[held] / old.observed[held]).min()
        retained = old.retained * min(1, left, error.sum() / old.objective)
        if not retained > _LEAST_RETAINED:
            return None
        count, sums = old.count + totals[:, 0].astype(int), old.sums + totals[:, 5:]
        return KMeansStatistics(
            count, weight, error, sums, old.max_square, old.farthest, retained, absent
        )
