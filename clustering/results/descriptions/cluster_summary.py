"""What the labelling pass learns about one model's clusters. Summaries of blocks add up."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers
from clustering.features.decoding import Raw
from clustering.features.moments import Moments
from clustering.models.contract import Assignment, CostStatistics, Statistics
from clustering.results.descriptions.baseline import WeightSums
from clustering.results.descriptions.described import Described, DescribedValues
from clustering.results.descriptions.outliers import LeftOut
from clustering.results.descriptions.texts import TextSample
from clustering.results.descriptions.typical import Typical

_SAMPLE_ROWS, _SAMPLE_CELLS = 20_000, 2**20


class RowSample(NamedTuple):
    """Rows taken at random, and more readily from small clusters. The last axis is the rows."""

    plain: Floats  # (d + e, m) in the user's units: the features, and then the described numbers
    scaled: Floats  # (d, m) with gaps, if the model takes them
    weights: Floats  # so that sums estimate those over all rows
    labels: Integers
    certainty: Floats
    sampling_keys: Floats  # the lower, the sooner a row is taken
    levels: NDArray[np.object_]  # (c, m) the values of the described categories

    @classmethod
    def of(
        cls,
        raw: Raw,
        described: DescribedValues,
        block: Block,
        assigned: Assignment,
        sampling_keys: Floats,
        rows: int,
    ) -> "RowSample":
        """Sample one block of a table that has `rows` rows in all."""
        share = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(raw.plain)) / rows
        taken, chance = _drawn(share, assigned, sampling_keys)
        labels, certainty = assigned.labels[taken], assigned.columns.get("probability")
        return cls(
            np.array([values[taken] for values in (*raw.plain, *described.numbers.values())]),
            block[: len(raw.plain), taken],
            raw.weights[taken] / chance,
            labels,
            np.ones(len(taken)) if certainty is None else certainty[taken].astype(float),
            sampling_keys[taken],
            described.levels(taken),
        )


def sample_texts(
    texts: pa.Array | None, raw: Raw, assigned: Assignment, sampling_keys: Floats, rows: int
) -> TextSample:
    """Sample one block's `texts`: those of its RowSample, and more if the table is wide."""
    if texts is None:
        return TextSample()
    taken, chance = _drawn(_SAMPLE_ROWS / rows, assigned, sampling_keys)
    return TextSample.of(
        texts.take(taken), sampling_keys[taken], assigned.labels[taken], raw.weights[taken] / chance
    )


def _drawn(share: float, assigned: Assignment, sampling_keys: Floats) -> tuple[Integers, Floats]:
    """Take a `share` of the rows, and more of small clusters. Return them, and their chances."""
    counts = assigned.statistics.count
    each = len(sampling_keys) / len(counts) / 2 / np.maximum(counts, 1)
    chance = np.minimum(share * np.maximum(each, 1), 1)
    taken = np.flatnonzero(sampling_keys < chance[counts > 0].max(initial=0))
    taken = taken[sampling_keys[taken] < chance[assigned.labels[taken]]]
    return taken, chance[assigned.labels[taken]]


@dataclass(frozen=True)
class ClusterSummary:
    """All that the profile, the map and the metrics need to know of one model's clusters."""

    statistics: Statistics
    profile: Moments  # each cluster's features, in the user's units
    left_out: LeftOut
    described: Described
    weights: WeightSums
    typical: Typical
    samples: tuple[RowSample, ...]
    texts: TextSample

    def __add__(self, other: "ClusterSummary") -> "ClusterSummary":
        return ClusterSummary(
            self.statistics + other.statistics,
            self.profile + other.profile,
            self.left_out + other.left_out,
            self.described + other.described,
            self.weights + other.weights,
            self.typical + other.typical,
            self.samples + other.samples,
            self.texts + other.texts,
        )

    @cached_property
    def sample(self) -> RowSample:
        return RowSample(*map(np.hstack, zip(*self.samples, strict=True)))


def totals(statistics: Statistics) -> Statistics:
    """Return the `statistics` without the sums (k, d) that only a further iteration would need."""
    if isinstance(statistics, CostStatistics):
        return CostStatistics(statistics.count, statistics.weight, statistics.error)
    return statistics
