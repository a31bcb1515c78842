"""The sufficient statistics of a mixture, which the E step gathers and the M step uses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clustering.arrays import Block, Floats, Integers

COLLAPSED = 1e-15  # a share of the weight below which a component that labels no row is lost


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
        offset, scatter = np.empty((k, d)), np.empty((k, m) if diagonal else (k, m, m))
        for c, center in enumerate(centers):
            rows = block.compress(labels == c, axis=1)
            gaps, weights = rows[:m] - center[:m, None], rows[-1].astype(float)
            weighted = gaps * weights
            offset[c, :m] = weighted.sum(axis=1)
            if m < d:
                offset[c, m:] = (rows[m:d] > thresholds[:, None]) @ weights
            scatter[c] = np.vecdot(weighted, gaps) if diagonal else weighted @ gaps.T
        count, weight = np.bincount(labels, minlength=k), np.bincount(labels, block[-1], k)
        return MixtureStatistics(count, weight.astype(float), offset, scatter, 0.0)

    def collapsed(self) -> Integers:
        """Return the components that have too little weight left to be estimated."""
        return np.flatnonzero(self.weight <= (self.count == 0) * (COLLAPSED * self.total_weight))

    def of_components(self, kept: Integers) -> "MixtureStatistics":
        sums = self.weight[kept], self.offset[kept], self.scatter[kept]
        return MixtureStatistics(self.count[kept], *sums, self.log_likelihood)

    def __add__(self, other: "MixtureStatistics") -> "MixtureStatistics":
        return MixtureStatistics(
            self.count + other.count,
            self.weight + other.weight,
            self.offset + other.offset,
            self.scatter + other.scatter,
            self.log_likelihood + other.log_likelihood,
        )

    @cached_property
    def total_weight(self) -> float:
        return float(self.weight.sum())

    @property
    def objective(self) -> float:
        return self.log_likelihood / (self.total_weight or 1.0)  # all may be outliers

    @property
    def loss(self) -> float:
        return -self.objective

    @property
    def loss_unit(self) -> float:
        return 1.0
