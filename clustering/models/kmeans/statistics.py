"""The sufficient statistics of K-means, and their update from only the rows that change cluster."""

from dataclasses import dataclass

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
    farthest: Floats  # (k, d) that row
    retained: float = 1.0  # the least share, since then, of a weight or of the error

    @staticmethod
    def from_labels(
        block: Block, centers: Floats, labels: Floats, squares: Floats
    ) -> "KMeansStatistics":
        """Add up the rows of `block` by their `labels` (n,), measured from `centers` (k, d).

        Each row's squared distance is written to `squares` (n,), unless that is empty.
        """
        totals = sum_clusters(block, centers, labels, squares)
        (count, weight, error, max_square, farthest), sums = totals.T[:5], totals[:, 5:]
        rows = block[: sums.shape[1], farthest.astype(int)].T if block.size else sums
        return KMeansStatistics(count.astype(int), weight, error, sums, max_square, rows)

    def __add__(self, other: "KMeansStatistics") -> "KMeansStatistics":
        return KMeansStatistics(
            self.count + other.count,
            self.weight + other.weight,
            self.error + other.error,
            self.sums + other.sums,
            np.maximum(self.max_square, other.max_square),
            np.where((other.max_square > self.max_square)[:, None], other.farthest, self.farthest),
        )


@dataclass(frozen=True)
class Reassignments:
    """Updates the `statistics` of the centres `before` to those of the centres `after`.

    Only rows that change their cluster are subtracted and added again.
    """

    statistics: KMeansStatistics
    before: Floats  # (k, d)
    after: Floats

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Floats:
        """Return the change (k, 5 + d) in the cluster sums that this block's rows cause."""
        bounds = bounds or Bounds()
        if not bounds.is_at(self.before):
            bounds.update(block, self.before)
        return bounds.update(block, self.after, track_sums=True)

    def apply(self, changes: Floats) -> KMeansStatistics | None:
        """Return the new statistics, or None if subtraction has cost them too many digits."""
        old, step = self.statistics, self.after - self.before
        # What the step does to the error of the rows that each centre had.
        shift = np.vecdot(step, old.weight[:, None] * (self.after + self.before) - 2 * old.sums)
        weight, error = old.weight + changes[:, 1], np.maximum(old.error + shift + changes[:, 2], 0)
        retained = old.retained * min(1, (weight / old.weight).min(), error.sum() / old.objective)
        if not retained > _LEAST_RETAINED:
            return None
        count, sums = old.count + changes[:, 0].astype(int), old.sums + changes[:, 5:]
        return KMeansStatistics(count, weight, error, sums, old.max_square, old.farthest, retained)
