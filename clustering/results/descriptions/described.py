"""Profiles the columns of `describe`, which take no part in the clustering.

A category's levels are gathered along with their weights, so they need no pass of their own.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from clustering.arrays import Floats, Integers
from clustering.columns.column import Column
from clustering.columns.levels import tidy
from clustering.columns.names import missing_in
from clustering.features.decoding import Decoder
from clustering.features.levels import levelled
from clustering.features.moments import Moments
from clustering.inputs.batch import Batch
from clustering.job.limits import MOST_VALUE_CHARACTERS, MOST_VALUES
from clustering.results.descriptions.crosstab import Crosstab


class DescribedValues(NamedTuple):
    """The described columns in the n used rows of a batch."""

    numbers: dict[Column, Floats]  # each (n,), with NaN where a value is missing
    categories: dict[Column, tuple[list[str], Integers]]  # values, and each row's index or -1

    @classmethod
    def read(
        cls, columns: Sequence[Column], batch: Batch, used: Integers, missing: tuple[str, ...]
    ) -> "DescribedValues":
        """Read `columns` at the positions `used`. The words in `missing` stand for no value."""
        numbers = tuple(column for column in columns if not column.category)
        # Under `mean`, decoding leaves the gaps as they are, and keeps every row.
        plain = Decoder(numbers, None, "mean", missing).decode(batch).plain if numbers else []
        return cls(
            {column: values[used] for column, values in zip(numbers, plain, strict=True)},
            {c: _coded(batch, c.name, used, missing) for c in columns if c.category},
        )

    def levels(self, taken: Integers) -> NDArray[np.object_]:
        """Return the categories' values (c, m) in the rows `taken`, with None for a gap."""
        texts = [np.array([*own, None])[codes[taken]] for own, codes in self.categories.values()]
        return np.array(texts, object).reshape(len(texts), len(taken))


def _coded(
    batch: Batch, name: str, used: Integers, missing: tuple[str, ...]
) -> tuple[list[str], Integers]:
    places: dict[str, int] = {}
    absent = (None, *missing_in(name, missing))
    pieces = []
    for texts, codes in batch.coded(name):
        values = (text and tidy(text) for text in texts)
        own = [-1 if v in absent else places.setdefault(str(v), len(places)) for v in values]
        pieces.append(np.array(own)[codes])
    return list(places), np.concatenate(pieces)[used]


def _too_many(values: Collection[str]) -> bool:
    return len(values) > MOST_VALUES or sum(map(len, values)) > MOST_VALUE_CHARACTERS


@dataclass(frozen=True)
class LevelWeights:
    """The weight of each value of one category in each cluster."""

    rows: dict[str, int]  # by value, in the order that `cells` refers to
    cells: Crosstab  # by cluster and value

    @classmethod
    def of(
        cls, values: list[str], codes: Integers, labels: Integers, weights: Floats
    ) -> "LevelWeights | None":
        """Return None for more values than a category may have."""
        if _too_many(values):
            return None
        present = codes >= 0
        rows = np.bincount(codes[present], minlength=len(values)).tolist()
        cells = Crosstab.of(labels[present], codes[present], weights[present])
        return cls(dict(zip(values, rows, strict=True)), cells)

    def __add__(self, other: "LevelWeights") -> "LevelWeights | None":
        rows = self.rows | {value: n + self.rows.get(value, 0) for value, n in other.rows.items()}
        if _too_many(rows):
            return None
        places = {value: place for place, value in enumerate(rows)}
        moved = np.array([places[value] for value in other.rows], int)[other.cells.second]
        return LevelWeights(rows, self.cells + replace(other.cells, second=moved))

    def moments(self, column: Column, k: int) -> Moments:
        """Return the moments (k, levels) of the indicators of the `column`'s levels."""
        width, places = len(column.features), {level: j for j, level in enumerate(column.levels)}
        # What is no level is pooled in the last place.
        levels = np.array([places.get(value, width - 1) for value in self.rows], int)
        level = levels[self.cells.second]
        sums = np.bincount(self.cells.first * width + level, self.cells.weight, k * width)
        weight = np.broadcast_to(sums.reshape(k, width).sum(axis=1, keepdims=True), (k, width))
        shares = sums.reshape(k, width) / np.where(weight > 0, weight, 1)
        return Moments(weight, shares, weight * shares * (1 - shares))


@dataclass(frozen=True)
class Described:
    """What the labelling pass learns about the described columns, for one model. Two add up."""

    numbers: tuple[Column, ...]
    moments: Moments  # (k, numbers)
    categories: dict[Column, LevelWeights | None]  # None if it has too many values
    missing: Counter[str]  # rows, by column

    @classmethod
    def of(cls, values: DescribedValues, labels: Integers, weights: Floats, k: int) -> "Described":
        gaps = {column.name: int(np.isnan(x).sum()) for column, x in values.numbers.items()}
        gaps |= {c.name: int((codes < 0).sum()) for c, (_, codes) in values.categories.items()}
        return cls(
            tuple(values.numbers),
            Moments.of(list(values.numbers.values()), weights, labels, k),
            {c: LevelWeights.of(*own, labels, weights) for c, own in values.categories.items()},
            Counter(gaps),
        )

    def __add__(self, other: "Described") -> "Described":
        pairs = ((c, ours, other.categories[c]) for c, ours in self.categories.items())
        return Described(
            self.numbers,
            self.moments + other.moments,
            {c: ours + theirs if ours and theirs else None for c, ours, theirs in pairs},
            self.missing + other.missing,
        )

    def parts(self) -> Iterator[tuple[list[Column], Moments]]:
        """Yield the numbers, and then each category with its levels, with their moments."""
        yield list(self.numbers), self.moments
        for column, found in self._levelled():
            yield [column], found.moments(column, len(self.moments.mean))

    def parts_of_sample(
        self, numbers: Floats, levels: NDArray[np.object_], labels: Integers, weights: Floats
    ) -> Iterator[tuple[list[Column], Moments]]:
        """Yield the `parts` of other clusters, from rows' `numbers` (e, m) and `levels` (c, m)."""
        k = int(labels.max()) + 1
        yield list(self.numbers), Moments.of(list(numbers), weights, labels, k)
        by_name = {c.name: own for c, own in zip(self.categories, levels, strict=True)}
        for column, _ in self._levelled():
            coded = pa.array(by_name[column.name], pa.string()).dictionary_encode()
            codes = coded.indices.fill_null(-1).to_numpy()
            if found := LevelWeights.of(coded.dictionary.to_pylist(), codes, labels, weights):
                yield [column], found.moments(column, k)

    def _levelled(self) -> Iterator[tuple[Column, LevelWeights]]:
        for column, found in self.categories.items():
            if found and (rows := +Counter(found.rows)):
                yield levelled(column, rows), found

    def to_json(self) -> dict[str, Any]:
        """Return the `described` of metrics.json."""
        return {
            column.name: {"features": column.features, "missing": self.missing[column.name]}
            for column in (*self.numbers, *(column for column, _ in self._levelled()))
        }

    def warnings(self, rows: int) -> Iterator[str]:
        """Yield a sentence for each column that says nothing about these `rows`."""
        for name in (name for name, gaps in self.missing.items() if gaps == rows):
            yield f'Column "{name}" has no values, so it describes no segment.'
        for column in (column for column, found in self.categories.items() if not found):
            yield (
                f'Column "{column.name}" has over {MOST_VALUES:,} different values, or over '
                f"{MOST_VALUE_CHARACTERS:,} characters in them. That is too many for a category, "
                "so it is not described. Take it out of --describe."
            )
