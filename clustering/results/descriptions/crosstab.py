"""Sums over the pairs of two numberings of rows, such as their clusters in two models."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers


@dataclass(frozen=True)
class Crosstab:
    """The m pairs that occur, and no others, so that it never outgrows the rows. Two add up."""

    first: Integers  # (m,) from 0, like `second`
    second: Integers
    weight: Floats

    @classmethod
    def of(cls, first: Integers, second: Integers, weights: Floats | None = None) -> "Crosstab":
        """Add up the `weights` (n,) of each pair. Without them, count the rows."""
        coded = pa.array(first.astype(np.int64) << 32 | second).dictionary_encode()
        pairs = coded.dictionary.to_numpy()
        sums = np.bincount(coded.indices.to_numpy(), weights, len(pairs))
        return cls(pairs >> 32, pairs & 0xFFFFFFFF, sums.astype(float))

    def __add__(self, other: "Crosstab") -> "Crosstab":
        return Crosstab.of(
            np.r_[self.first, other.first],
            np.r_[self.second, other.second],
            np.r_[self.weight, other.weight],
        )

    def counts(self) -> dict[tuple[int, int], int]:
        """Return the rows of each pair, if they were counted without weights."""
        pairs = zip(self.first.tolist(), self.second.tolist(), strict=True)
        return dict(zip(pairs, self.weight.astype(int).tolist(), strict=True))
