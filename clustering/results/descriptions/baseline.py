"""The few figures about a table, as one model clusters it, by which drift is measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clustering.arrays import Floats
from clustering.features.moments import Moments
from clustering.models.contract import Assignment, Density, Model

FAR_SHARE = 0.01  # of the training rows, that lie beyond a model's reach


@dataclass(frozen=True)
class WeightSums:
    """Sums of the weights of some rows. Those of two blocks add up."""

    clusters: Floats  # (k,) in each cluster
    far: float  # of the rows whose outlier score is beyond the model's reach
    squares: float  # of each row's squared weight

    @classmethod
    def of(cls, assigned: Assignment, weights: Floats, k: int, reach: float) -> "WeightSums":
        far = float(weights[assigned.outlier_score > reach].sum())
        clusters: Any = np.bincount(assigned.labels, weights, k)
        return cls(clusters, far, float(np.square(weights).sum()))

    def __add__(self, other: "WeightSums") -> "WeightSums":
        return WeightSums(
            self.clusters + other.clusters, self.far + other.far, self.squares + other.squares
        )


@dataclass(frozen=True)
class Baseline:
    """A table's figures. A model stores those of its training rows, to compare others with."""

    rows: float  # Kish's effective sample size
    shares: list[float]  # of each cluster
    far: float  # the share of rows beyond the model's reach
    means: list[float]  # of each feature, in the user's units
    deviations: list[float]
    missing: list[float]  # shares
    unit_length: bool = False  # whether `means` and `deviations` are of the rows at length 1

    @classmethod
    def of(
        cls, weights: WeightSums, profile: Moments, dropped: Floats, directions: Moments | None
    ) -> "Baseline":
        """Build it from sums. `dropped` (d,) is the share of rows left out for each feature.

        `directions` (1, d) are the moments of the rows at length 1, for a model that sees no more.
        """
        weight, overall = float(weights.clusters.sum()), profile.pooled()
        seen = directions or overall
        return cls(
            weight**2 / weights.squares,
            (weights.clusters / weight).tolist(),
            weights.far / weight,
            seen.mean[0].tolist(),
            np.sqrt(seen.variance[0]).tolist(),
            np.clip(1 - (1 - dropped) * overall.weight[0] / weight, 0, 1).round(12).tolist(),
            directions is not None,
        )


def suits(assigned: Assignment, weights: Floats, reach: float) -> bool:
    """Return whether hardly more of some rows are beyond a model's `reach` than in its training."""
    return bool(np.average(assigned.outlier_score > reach, weights=weights) < 2 * FAR_SHARE)


def reach_of(model: Model, outlier_score: Floats, weights: Floats, rows: float) -> float:
    """Return the outlier score that 1% of new rows would exceed, from those (n,) of a sample."""
    reach = float(np.quantile(outlier_score, 1 - FAR_SHARE, weights=weights, method="inverted_cdf"))
    # A model suits the rows that it was fitted to better than new ones, the more so the fewer.
    if isinstance(model, Density):
        return reach + 4 * model.free_parameters / rows
    return reach * (1 + 4 * len(model.centers) / rows)
