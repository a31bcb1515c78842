"""What the last pass learns about the rows beyond the fences. The tallies of blocks add."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.features.decoding import Decoder, Raw
from clustering.features.fences import Fences

_EXAMPLES = 10


@dataclass(frozen=True)
class Outliers:
    rows: int = 0
    columns: Counter[str] = field(default_factory=Counter)  # rows, by the column that is outside
    examples: tuple[dict[str, Any], ...] = ()  # the first rows, each with one wild value

    @classmethod
    def of(
        cls, raw: Raw, strays: Integers, fences: Fences, decoder: Decoder, first_row: int
    ) -> "Outliers":
        """`strays` are places among the rows of `raw`, whose batch begins at `first_row`."""
        if not len(strays):
            return cls()
        crossed = np.array([fences.crossed(j, x[strays]) for j, x in enumerate(raw.values)])
        columns = {
            column.name: int(crossed[own].any(axis=0).sum())
            for column, own in zip(decoder.columns, decoder.places, strict=True)
        }
        examples = (
            {
                "row": first_row + int(raw.used[i]),
                "feature": decoder.features[j],
                "value": float(raw.plain[j][i]),
            }
            for i, j in zip(strays[:_EXAMPLES], crossed.argmax(axis=0), strict=False)
        )
        return cls(len(strays), +Counter(columns), tuple(examples))

    def __add__(self, other: "Outliers") -> "Outliers":
        examples = (self.examples + other.examples)[:_EXAMPLES]
        return Outliers(self.rows + other.rows, self.columns + other.columns, examples)

    def to_json(self) -> dict[str, Any]:
        columns = dict(self.columns.most_common())
        return {"rows": self.rows, "columns": columns, "examples": self.examples}


@dataclass(frozen=True)
class LeftOut:
    """The outliers that count in the size of each of k clusters, and not in its means."""

    rows: Integers  # (k,)
    sums: dict[str, Floats]  # (k,) weighted, by column of numbers; empty if there are no such rows

    @classmethod
    def of(
        cls,
        strays: Integers,
        numbers: Mapping[str, Floats],
        weights: Floats,
        labels: Integers,
        k: int,
    ) -> "LeftOut":
        """`strays` are places among the rows that have these `numbers`, `weights` and `labels`."""
        sums: dict[str, Any] = {
            name: np.bincount(labels[strays], np.nan_to_num(x[strays]) * weights[strays], k)
            for name, x in (numbers if len(strays) else {}).items()
        }
        return cls(np.bincount(labels[strays], minlength=k), sums)

    def __add__(self, other: "LeftOut") -> "LeftOut":
        both = {name: x + other.sums[name] for name, x in self.sums.items() if name in other.sums}
        return LeftOut(self.rows + other.rows, self.sums | other.sums | both)
