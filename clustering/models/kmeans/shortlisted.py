"""K-means for many centres, in which a row looks only at a shortlist of those near it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.shortlists import COUNT, ERROR, UTILITY, WEIGHT, sum_shortlisted
from clustering.models.bounds import Bounds
from clustering.models.contract import Assignment, CostStatistics, Model, Update
from clustering.models.kmeans.index import Index
from clustering.models.kmeans.model import KMeans
from clustering.models.kmeans.statistics import KMeansStatistics


@dataclass(frozen=True)
class ShortlistStatistics(CostStatistics):
    """The statistics of rows that went to the nearest centre of their shortlists."""

    utility: Floats  # (k,) the error that the rows would add without their centre
    offsets: Floats  # (k, d) weighted sums, measured from the centres so that float32 is enough

    def __add__(self, other: "ShortlistStatistics") -> "ShortlistStatistics":
        mine, theirs = ((s.count, s.weight, s.error, s.utility, s.offsets) for s in (self, other))
        return ShortlistStatistics(*map(np.add, mine, theirs))


@dataclass(frozen=True)
class Shortlisted(KMeans):
    """K-means on rows without gaps, whose shortlists come from where the centres were indexed.

    The shortlists stay as the centres move, so every step lowers the loss. That loss is never
    below the exact one.
    """

    index: Index = field(kw_only=True)

    @classmethod
    def of(cls, model: Model, dtype: np.dtype) -> Self:
        """Index the centres of a K-means `model`, for blocks of this `dtype`."""
        assert isinstance(model, KMeans)
        return cls(model.centers, model.cosine, index=Index.of(model.centers, dtype))

    @property
    def exact(self) -> KMeans:
        return KMeans(self.centers, self.cosine)

    @cached_property
    def _rounded(self) -> Floats:
        return self.centers.astype(self.index.origin.dtype)

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Any:
        return self.assign(block, bounds=bounds).statistics

    def labels(self, block: Block) -> Integers:
        return self.assign(block).labels

    def assign(
        self, block: Block, probabilities: bool = False, bounds: Bounds | None = None
    ) -> Assignment:
        bounds, n = bounds or Bounds(), block.shape[1]
        if len(bounds.shortlists) != n:
            bounds.shortlists = self.index.shortlists(block)
        labels, squares, offsets = np.empty(n, np.int32), np.empty(n), np.zeros_like(self._rounded)
        totals = sum_shortlisted(block, self._rounded, bounds.shortlists, labels, squares, offsets)
        statistics = ShortlistStatistics(
            totals[COUNT].astype(int), totals[WEIGHT], totals[ERROR], totals[UTILITY], offsets
        )
        return Assignment(statistics, labels, {}, np.sqrt(squares, out=squares))

    def update(self, statistics: Any, last_gain: float) -> Update:
        """Move each centre to the mean of its rows. One without rows stays."""
        weight = np.where(statistics.weight > 0, statistics.weight, np.inf)[:, None]
        return Update(
            self._with_centers(self._rounded + statistics.offsets / weight), math.inf, False
        )

    def misplaced(self, block: Block) -> Floats:
        """Return what exact labels for the rows of `block` would add to the offsets (k, d)."""
        exact = self.exact.summarize(block)
        offsets: Floats = exact.sums - exact.weight[:, None] * self._rounded
        offsets -= self.summarize(block).offsets
        return offsets

    def last_step(self, statistics: Any) -> tuple[KMeans, KMeansStatistics]:
        """Return the exact model a step on, and its statistics if no row changed its cluster."""
        model = cast(Self, self.update(statistics, 0).model).exact
        steps, weight = model.centers - self._rounded, statistics.weight[:, None]
        shift = np.vecdot(steps, weight * steps - 2 * statistics.offsets)
        error = np.maximum(statistics.error + shift, 0)
        sums = weight * self._rounded + statistics.offsets
        return model, KMeansStatistics(
            statistics.count, statistics.weight, error, sums, np.zeros_like(error), model.centers
        )

    def stepped(self, block: Block, bounds: Bounds, steps: int) -> Self:
        """Return the model after some plain `steps` on `block`, along the `bounds`' shortlists."""
        for _ in range(steps):
            self = cast(Self, self.update(self.summarize(block, bounds), 0).model)
        return self

    def increment(self, earlier: Self, statistics: Any) -> None:
        return None
