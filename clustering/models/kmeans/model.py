"""K-means, by Lloyd's algorithm ("Least squares quantization in PCM", 1982)."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.gaps import has_gaps
from clustering.models.bounds import Bounds
from clustering.models.contract import (
    Assignment,
    Extrapolating,
    Incremental,
    Partial,
    Settings,
    Update,
    Voronoi,
)
from clustering.models.gaps import filled, hot_deck
from clustering.models.kmeans.statistics import KMeansStatistics, Reassignments
from clustering.models.seeding import draw_more

# Beyond both, bounds may find no room, and ranking a row once more costs more than adding it.
_FEW_CENTERS, _FEW_ROWS = 64, 2**22


@dataclass(frozen=True)
class KMeans(Extrapolating, Incremental, Partial, Voronoi):
    """K centres, each of which holds the rows nearest to it.

    `summarize` is the assignment step, and `update` moves the centres. With `cosine`, rows and
    centres have length 1 (the spherical K-means of Dhillon and Modha, 2001).

    A row with gaps is measured in the features that it has, and a centre is the mean of the values
    that are there. That minimises the loss of k-POD (Chi, Chi and Baraniuk, 2016).
    """

    name: ClassVar[str] = "kmeans"
    title: ClassVar[str] = "K-means"

    centers: Floats  # (k, d)
    cosine: bool = False

    @classmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        return [cls(seeds).as_start(sample, settings)]

    def as_start(self, sample: Block, settings: Settings) -> Self:
        start = replace(self, cosine=settings.metric == "cosine")._with_centers(self.centers)
        return cast(Self, settings.limits.imposed_on(start)) if settings.limits else start

    def _with_centers(self, centers: Floats) -> Self:
        """Return the model at these `centers` (k, d), brought to length 1 for cosines."""
        if self.cosine:
            lengths = np.linalg.norm(centers, axis=1, keepdims=True)
            # A centre of no direction takes any, since none may lie off the sphere.
            centers = np.divide(
                centers,
                lengths,
                out=np.full_like(centers, centers.shape[1] ** -0.5),
                where=lengths > 0,
            )
        return replace(self, centers=centers)

    def summarize(self, block: Block, bounds: Bounds | None = None) -> KMeansStatistics:
        """Assign each row to its nearest centre, and add up each cluster's rows."""
        return KMeansStatistics.from_labels(
            block, self.centers, self._nearest(block, bounds), np.empty(0)
        )

    def labels(self, block: Block) -> Integers:
        return self._nearest(block).labels.astype(np.int32)

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        bounds, squares = self._nearest(block), np.empty(block.shape[1])
        statistics = KMeansStatistics.from_labels(block, self.centers, bounds, squares)
        if bounds.has_gaps(block):  # as if the gaps were as far off as the rest (Dixon, 1979)
            d = self.centers.shape[1]
            squares *= d / (d - np.isnan(block[:d]).sum(axis=0))
        labels, distances = bounds.labels.astype(np.int32), np.sqrt(squares, out=squares)
        return Assignment(statistics, labels, {"distance": distances}, distances)

    def completed(self, block: Block, random: np.random.Generator) -> Block:
        if not has_gaps(block):
            return block
        return hot_deck(block, self.labels(block), self.centers, random)

    def _nearest(self, block: Block, bounds: Bounds | None = None) -> Bounds:
        bounds = bounds or Bounds()
        bounds.update(block, self.centers)
        return bounds

    def update(self, statistics: KMeansStatistics, last_gain: float) -> Update:
        """Move each centre to the mean of its rows, and one without rows to a farthest row.

        In a feature that none of its rows has, a centre takes the mean of all rows.
        """
        weight = statistics.observed
        # A direction needs no division, whose rounding would keep a row of zeros changing cluster.
        divisor = 1 if self.cosine else weight
        centers = np.divide(statistics.sums, divisor, out=self.centers.copy(), where=weight > 0)
        if not weight.all():
            np.copyto(centers, statistics.mean, where=(weight == 0) & weight.any(1, keepdims=True))
        empty = np.flatnonzero(statistics.weight == 0)
        if len(empty):
            donors = np.argsort(-statistics.max_square, kind="stable")[: len(empty)]
            donors = donors[statistics.max_square[donors] > 0]
            centers[empty[: len(donors)]] = statistics.farthest[donors]
        moved = self._with_centers(centers)
        movement = float(np.square(moved.centers - self.centers).sum())
        variance = self.total_scatter(statistics) / statistics.weight.sum() / centers.shape[1]
        return Update(moved, movement / variance if variance else 0.0, bool(len(empty)))

    def extrapolate(self, earlier: Self, share: float, statistics: KMeansStatistics) -> Self:
        return self._with_centers(self.centers + share * (self.centers - earlier.centers))

    def increment(self, earlier: Self, statistics: KMeansStatistics) -> Reassignments | None:
        few = len(self.centers) <= _FEW_CENTERS or statistics.count.sum() <= _FEW_ROWS
        return (
            Reassignments(statistics, earlier.centers, self.centers)
            if few and statistics.objective
            else None
        )

    def total_scatter(self, statistics: Any) -> float:
        """Return the rows' weighted sum of squared distances from their overall mean."""
        gaps, weight = self.centers - statistics.mean, statistics.observed
        offsets = statistics.sums - weight * self.centers
        return float(statistics.objective + (gaps * (weight * gaps + 2 * offsets)).sum())

    def row_losses(self, block: Block) -> Floats:
        squares = np.empty(block.shape[1])
        KMeansStatistics.from_labels(block, self.centers, self._nearest(block), squares)
        return squares

    def add_clusters(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        """Add `count` centres by k-means++, which never raises the loss."""
        squares = self.row_losses(block)
        if has_gaps(block):
            block = filled(block, self.centers[self.labels(block)].T)
        return self._with_centers(
            np.vstack([self.centers, draw_more(block, squares, count, random)])
        )

    def drop_clusters(self, block: Block, count: int) -> Self:
        """Merge the pair whose union adds the least error (Ward, 1963), `count` times."""
        centers, weight = self.centers.copy(), self.summarize(block).weight + 1e-300
        for _ in range(count):
            about = centers - centers.mean(axis=0)
            norms = np.vecdot(about, about)
            costs = (norms + norms[:, None] - 2 * about @ about.T) / (
                1 / weight + 1 / weight[:, None]
            )
            np.fill_diagonal(costs, np.inf)
            a, b = divmod(int(costs.argmin()), len(centers))
            weight[a] += weight[b]
            centers[a] += (centers[b] - centers[a]) * (weight[b] / weight[a])
            centers, weight = np.delete(centers, b, axis=0), np.delete(weight, b)
        return self._with_centers(centers)

    def reordered(self, order: Integers) -> Self:
        return replace(self, centers=self.centers[order])

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        return type(self)(centers)

    def to_json(self) -> dict[str, Any]:
        return {"centers": self.centers}  # as an array, which is written much faster

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(np.array(document["centers"], dtype=float))
