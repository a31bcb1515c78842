"""What the last pass learns about the rows beyond the fences. The tallies of blocks add."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clustering.arrays import Integers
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
