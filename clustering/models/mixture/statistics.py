"""The sufficient statistics of a mixture, which the E step gathers and the M step uses."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.models.contract import CostStatistics


@dataclass(frozen=True)
class MixtureStatistics:
    """Sums over rows for each component, weighted by responsibility. Those of blocks add up."""

    count: Integers  # (k,)
    weight: Floats  # (k,)
    offset: Floats  # (k, d) sum of row - mean, which keeps its digits; then the levels' weights
    scatter: Floats  # sum of the m numbers' products: (k, m, m), the lower triangle, or (k, m)
    log_likelihood: float

    @staticmethod
    def of_partition(
        block: Block, labels: Integers, centers: Floats, thresholds: Floats, diagonal: bool
    ) -> "MixtureStatistics":
        """Return the statistics as if each row belonged wholly to the component in `labels` (n,).

        Sums are taken about `centers` (k, d). An indicator is on above its value in `thresholds`.
        """
        (k, d), m = centers.shape, centers.shape[1] - len(thresholds)
        offset, scatter = [], []
        for c, center in enumerate(centers):
            rows = block[:, labels == c]
            gaps = rows[:m] - center[:m, None]
            weighted = gaps * rows[-1]
            on = rows[m:d] > thresholds[:, None]
            offset.append(np.r_[weighted.sum(axis=1), on @ rows[-1].astype(float)])
            scatter.append(np.vecdot(weighted, gaps) if diagonal else weighted @ gaps.T)
        sizes = CostStatistics.of(labels, block[-1], block[-1], k)
        return MixtureStatistics(
            sizes.count, sizes.weight, np.array(offset), np.array(scatter), 0.0
        )

    def __add__(self, other: "MixtureStatistics") -> "MixtureStatistics":
        return MixtureStatistics(
            self.count + other.count,
            self.weight + other.weight,
            self.offset + other.offset,
            self.scatter + other.scatter,
            self.log_likelihood + other.log_likelihood,
        )

    @property
    def objective(self) -> float:
        return self.log_likelihood / (float(self.weight.sum()) or 1.0)  # all may be outliers

    @property
    def loss(self) -> float:
        return -self.objective

    @property
    def loss_unit(self) -> float:
        return 1.0
