"""What the labelling pass learns about one model's clusters. Summaries of blocks add up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from clustering.arrays import Block, Floats, Integers
from clustering.features.decoding import Raw
from clustering.features.moments import Moments
from clustering.kernels.columns import least_in_groups
from clustering.kernels.gaps import has_gaps
from clustering.models.contract import Assignment, Statistics
from clustering.results.descriptions.baseline import WeightSums

_TYPICAL = 3  # rows of each cluster
_SCORE_OF_A_GAP = 1e6  # a row that shows less is less typical, however well the rest fits
_SAMPLE_ROWS, _SAMPLE_CELLS = 20_000, 2**20


class RowSample(NamedTuple):
    """Rows taken at random, and more readily from small clusters. The last axis is the rows."""

    plain: Floats  # (d, m) in the user's units
    scaled: Floats  # (d, m) with gaps, if the model takes them
    weights: Floats  # so that sums estimate those over all rows
    labels: Integers
    certainty: Floats
    sampling_keys: Floats  # the lower, the sooner a row is taken

    @classmethod
    def of(
        cls, raw: Raw, block: Block, assigned: Assignment, sampling_keys: Floats, rows: int
    ) -> "RowSample":
        """Sample one block of a table that has `rows` rows in all."""
        share, counts = (
            min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(raw.plain)) / rows,
            assigned.statistics.count,
        )
        each = len(sampling_keys) / len(counts) / 2 / np.maximum(counts, 1)
        chance = np.minimum(share * np.maximum(each, 1), 1)
        taken = np.flatnonzero(sampling_keys < chance[counts > 0].max(initial=0))
        taken = taken[sampling_keys[taken] < chance[assigned.labels[taken]]]
        labels, certainty = assigned.labels[taken], assigned.columns.get("probability")
        return cls(
            np.array([values[taken] for values in raw.plain]),
            block[: len(raw.plain), taken],
            raw.weights[taken] / chance[labels],
            labels,
            np.ones(len(taken)) if certainty is None else certainty[taken].astype(float),
            sampling_keys[taken],
        )


@dataclass(frozen=True)
class Typical:
    """The rows that suit each cluster best, by cluster and then best first."""

    labels: Integers
    scores: Floats
    rows: pa.Table  # as in the labels
    values: Floats  # (m, d) unscaled

    @classmethod
    def of(cls, raw: Raw, block: Block, assigned: Assignment, labels: pa.Table) -> "Typical":
        scores = assigned.outlier_score
        if (certainty := assigned.columns.get("probability")) is not None:
            scores = scores - np.log(np.maximum(certainty, 1e-30))  # by its own component alone
        if raw.counts.gaps and has_gaps(block):
            scores = scores + _SCORE_OF_A_GAP * np.isnan(block).sum(axis=0)
        places = np.full((len(assigned.statistics.count), _TYPICAL), -1)
        least_in_groups(scores, raw.weights, assigned.labels, places)
        best = places[places >= 0]
        values = np.column_stack([column[best] for column in raw.values])
        return cls(assigned.labels[best], scores[best], labels.take(raw.used[best]), values)

    def __add__(self, other: "Typical") -> "Typical":
        labels, scores = np.r_[self.labels, other.labels], np.r_[self.scores, other.scores]
        order = np.lexsort((scores, labels))
        rank = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
        best = order[rank < _TYPICAL]
        rows, values = pa.concat_tables([self.rows, other.rows]), np.r_[self.values, other.values]
        return Typical(labels[best], scores[best], rows.take(best), values[best])


@dataclass(frozen=True)
class ClusterSummary:
    """All that the profile, the map and the metrics need to know of one model's clusters."""

    statistics: Statistics
    profile: Moments  # each cluster's features, in the user's units
    weights: WeightSums
    typical: Typical
    samples: tuple[RowSample, ...]

    def __add__(self, other: "ClusterSummary") -> "ClusterSummary":
        return ClusterSummary(
            self.statistics + other.statistics,
            self.profile + other.profile,
            self.weights + other.weights,
            self.typical + other.typical,
            self.samples + other.samples,
        )

    @property
    def sample(self) -> RowSample:
        return RowSample(*map(np.hstack, zip(*self.samples, strict=True)))
