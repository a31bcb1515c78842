"""K-medoids for large tables: swaps run on subsamples, and are judged by their cost on all rows.

This is CLARA (Kaufman and Rousseeuw, 1990), with the swaps of FasterPAM (Schubert and Rousseeuw,
2021). The pass over all rows also looks for a better medoid near each cluster's middle.
"""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.columns import least_in_groups
from clustering.kernels.medoids import METRICS, nearest_points, swap_medoids
from clustering.models.bounds import Bounds
from clustering.models.contract import (
    Assignment,
    CostStatistics,
    Exemplars,
    Iterative,
    Settings,
    Update,
    Voronoi,
)
from clustering.models.formula import Contest, Formula
from clustering.models.seeding import draw_more

_SWAP_ROWS, _SWAP_WORK = 2000, 2**26  # the work is rows squared times features
_SWAP_ROWS_EACH = 5


@dataclass(frozen=True)
class KMedoidsStatistics(CostStatistics):
    """The costs of some rows, and for each cluster the candidate row nearest to its target."""

    gaps: Floats  # (k,) each candidate's distance from its target
    rows: Floats  # (k, d) the candidates

    def __add__(self, other: "KMedoidsStatistics") -> "KMedoidsStatistics":
        return KMedoidsStatistics(
            self.count + other.count,
            self.weight + other.weight,
            self.error + other.error,
            np.minimum(self.gaps, other.gaps),
            np.where((other.gaps < self.gaps)[:, None], other.rows, self.rows),
        )


@dataclass(frozen=True)
class KMedoids(Iterative, Voronoi, Exemplars):
    """K rows of the table as centres, chosen to minimise the sum of distances under `metric`."""

    name: ClassVar[str] = "kmedoids"
    title: ClassVar[str] = "K-medoids"
    objective_name: ClassVar[str] = "Sum of distances"

    centers: Floats  # (k, d)
    metric: str
    targets: Floats  # (k, d) the clusters' middles, near which the pass looks for better medoids

    @property
    def cosine(self) -> bool:
        return self.metric == "cosine"

    @classmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        return [cls(seeds, settings.metric, seeds)._swapped(sample, seeds)]

    def as_start(self, sample: Block, settings: Settings) -> Self:
        """Start from the rows of `sample` that are nearest to the medoids of another table."""
        gaps, rows = replace(self, targets=self.centers)._candidates(sample)
        rows[np.isinf(gaps)] = sample[:-1, : np.isinf(gaps).sum()].T
        return self.starts(rows, sample, settings)[0]

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        labels, distances = self._nearest(block, self.centers)
        costs = CostStatistics.of(labels, block[-1], distances, len(self.centers))
        return Assignment(costs, labels, {"distance": distances}, distances)

    def summarize(self, block: Block, bounds: Bounds | None = None) -> KMedoidsStatistics:
        costs = self.assign(block).statistics
        return KMedoidsStatistics(costs.count, costs.weight, costs.error, *self._candidates(block))

    def update(self, statistics: KMedoidsStatistics, last_gain: float) -> Update:
        """Try the candidate rows as medoids, once. The fit keeps them only if they cost less."""
        rows = statistics.rows if np.isfinite(statistics.gaps).all() else self.centers
        return Update(replace(self, centers=rows), 0.0, False)

    def row_losses(self, block: Block) -> Floats:
        return self._nearest(block, self.centers)[1]

    def add_clusters(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        more = draw_more(block, self.row_losses(block) ** (1 if self.cosine else 2), count, random)
        centers = np.vstack([self.centers, more])
        return self._with_targets(block, centers) if gently else self._swapped(block, centers)

    def drop_clusters(self, block: Block, count: int) -> Self:
        subsample = _subsample(block, self.centers)
        table = np.array([self._nearest(subsample, center[None])[1] for center in self.centers])
        kept = np.arange(len(table))
        for _ in range(count):
            first, second = np.partition(table[kept], 1, axis=0)[:2]
            losses = np.bincount(
                table[kept].argmin(axis=0), subsample[-1] * (second - first), len(kept)
            )
            kept = np.delete(kept, losses.argmin())
        return self._swapped(block, self.centers[kept])

    def _nearest(self, block: Block, points: Floats) -> tuple[Integers, Floats]:
        return nearest_points(block, np.ascontiguousarray(points), METRICS.index(self.metric))

    def _candidates(self, block: Block) -> tuple[Floats, Floats]:
        """Return the distance (k,) from each target to its nearest row, and those rows (k, d)."""
        (k, d), (labels, distances) = self.targets.shape, self._nearest(block, self.targets)
        places, gaps, rows = np.full((k, 1), -1), np.full(k, np.inf), np.zeros((k, d))
        least_in_groups(distances, block[-1], labels, places)
        found, taken = places[:, 0] >= 0, places[places >= 0]
        gaps[found], rows[found] = distances[taken], block[:d, taken].T
        return gaps, rows

    def _swapped(self, block: Block, centers: Floats) -> Self:
        """Return the model after swapping `centers` (k, d) for better rows of a subsample."""
        centers = centers.copy()
        swap_medoids(_subsample(block, centers), centers, METRICS.index(self.metric))
        return self._with_targets(block, centers)

    def _with_targets(self, block: Block, centers: Floats) -> Self:
        """Return the model at `centers` (k, d), with each cluster's middle as its target.

        The middle is the mean for cosines, and otherwise a step towards the geometric median
        (Weiszfeld, 1937).
        """
        labels, distances = self._nearest(block, centers)
        k, pulls = len(centers), block[-1].astype(float)
        if not self.cosine:
            pulls /= np.maximum(distances, distances.mean() / 10 or 1)
        sums = np.column_stack([np.bincount(labels, pulls * x, k) for x in block[:-1]])
        totals = np.linalg.norm(sums, axis=1) if self.cosine else np.bincount(labels, pulls, k)
        targets = np.divide(sums, totals[:, None], out=centers.copy(), where=totals[:, None] > 0)
        return replace(self, centers=centers, targets=targets)

    def formula(self) -> Formula:
        return Formula.of(Contest.nearest(self.centers, 1 if self.metric == "manhattan" else 2))

    def reordered(self, order: Integers) -> Self:
        return replace(self, centers=self.centers[order], targets=self.targets[order])

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        return replace(self, centers=centers, targets=centers)

    def to_json(self) -> dict[str, Any]:
        return {"centers": self.centers.tolist()}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        centers = np.array(document["centers"], dtype=float)
        return cls(centers, METRICS[METRICS.index(document["metric"])], centers)


def _subsample(block: Block, centers: Floats) -> Block:
    """Draw as many rows as swaps can afford. The `centers` seed it, so each start has its own."""
    (k, d), n = centers.shape, block.shape[1]
    size = max(min(_SWAP_ROWS, math.isqrt(_SWAP_WORK // d)), _SWAP_ROWS_EACH * k)
    random = np.random.default_rng(zlib.crc32(centers.tobytes()))
    return np.ascontiguousarray(block[:, random.choice(n, min(size, n), replace=False)])
