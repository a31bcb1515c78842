"""What a table looks like to a model, in the few figures by which tables are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clustering.arrays import Block, Floats
from clustering.features.moments import Moments
from clustering.models.contract import Assignment, Density, Model

FAR_SHARE = 0.01  # of the training rows, that lie beyond a model's reach


@dataclass(frozen=True)
class Census:
    """Weights of rows. Those of blocks add."""

    clusters: Floats  # (k,)
    far: float
    squares: float

    @classmethod
    def of(cls, assigned: Assignment, weights: Floats, k: int, reach: float) -> "Census":
        far = float(weights[assigned.outlier_score > reach].sum())
        clusters: Any = np.bincount(assigned.labels, weights, k)
        return cls(clusters, far, float(np.square(weights).sum()))

    def __add__(self, other: "Census") -> "Census":
        return Census(
            self.clusters + other.clusters, self.far + other.far, self.squares + other.squares
        )


@dataclass(frozen=True)
class Population:
    rows: float  # how many unweighted ones would tell as much (Kish's measure)
    shares: list[float]  # of each cluster
    far: float  # the share of rows beyond the model's reach
    means: list[float]  # of each feature, in the user's units
    deviations: list[float]
    missing: list[float]  # shares

    @classmethod
    def of(cls, census: Census, profile: Moments, dropped: Floats) -> "Population":
        """`dropped` (d,) are the shares of rows that were left out for missing each feature."""
        weight, overall = float(census.clusters.sum()), profile.pooled()
        return cls(
            weight**2 / census.squares,
            (census.clusters / weight).tolist(),
            census.far / weight,
            overall.mean[0].tolist(),
            np.sqrt(overall.variance[0]).tolist(),
            np.clip(1 - (1 - dropped) * overall.weight[0] / weight, 0, 1).round(12).tolist(),
        )


def reach_of(model: Model, sample: Block, rows: float) -> float:
    """The outlier score below which all but a hundredth of fresh rows of the same source lie."""
    outlier_score, weights = model.assign(sample).outlier_score, sample[-1].astype(float)
    reach = float(np.quantile(outlier_score, 1 - FAR_SHARE, weights=weights, method="inverted_cdf"))
    # A model suits the rows that it was fitted to better than new ones, the more so the fewer.
    if isinstance(model, Density):
        return reach + 4 * model.free_parameters / rows
    return reach * (1 + 4 * len(model.centers) / rows)
