"""The bounds on each feature beyond which a row is a stray."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Floats
from clustering.features.decoding import Raw


@dataclass(frozen=True)
class Fences:
    """Bounds (d,) in the user's units, or on the log scale. They are infinite where none is set."""

    low: Floats
    high: Floats

    @classmethod
    def open(cls, d: int) -> "Fences":
        return cls(np.full(d, -np.inf), np.full(d, np.inf))

    def crossed(self, j: int, values: Floats) -> NDArray[np.bool_]:
        """Return which `values` (n,) of feature `j` lie outside. A missing one does not."""
        crossed: NDArray[np.bool_] = (values < self.low[j]) | (values > self.high[j])
        return crossed

    def strays(self, raw: Raw) -> NDArray[np.bool_]:
        """Return which rows (n,) have a value outside. A known class vouches for its row."""
        strays = np.zeros(len(raw.weights), bool)
        for j in np.flatnonzero(np.isfinite(self.low)).tolist():
            strays |= self.crossed(j, raw.values[j])
        return strays if raw.classes is None else strays & (raw.classes < 0)

    def inside(self, raw: Raw) -> Raw:
        """Return the rows that are no strays, with the counts of all."""
        if (kept := ~self.strays(raw)).all():
            return raw
        return replace(
            raw,
            plain=[values[kept] for values in raw.plain],
            values=[values[kept] for values in raw.values],
            weights=raw.weights[kept],
            used=raw.used[kept],
            classes=None if raw.classes is None else raw.classes[kept],
        )

    def to_json(self) -> list[list[float] | None]:
        pairs = np.column_stack([self.low, self.high])
        return [pair.tolist() if np.isfinite(pair).all() else None for pair in pairs]

    @classmethod
    def from_json(cls, pairs: list[Any]) -> "Fences":
        low, high = np.array([pair or (-np.inf, np.inf) for pair in pairs], float).T
        return cls(low, high)
