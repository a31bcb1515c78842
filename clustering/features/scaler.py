"""Between the user's units and the scaled space in which models are fitted."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats
from clustering.errors import InputError
from clustering.features.decoding import Raw
from clustering.features.moments import Moments


@dataclass(frozen=True)
class Scaler:
    """Rows are always centred: that moves no cluster, and leaves float32 its digits."""

    features: tuple[str, ...]
    mean: Floats  # (d,)
    scale: Floats  # (d,)

    @classmethod
    def of(cls, features: tuple[str, ...], moments: Moments, method: str) -> "Scaler":
        deviation = np.sqrt(moments.variance[0])
        scale = np.where((deviation > 0) & (method == "standard"), deviation, 1.0)
        return cls(features, moments.mean[0], scale)

    def transform(self, raw: Raw) -> Block:
        """Float32 rows, in which a missing value has become its column's mean."""
        block = np.empty((len(self.features) + 1, len(raw.weights)), np.float32)
        block[-1] = raw.weights
        for j, values in enumerate(raw.values):
            try:
                with np.errstate(over="raise"):
                    np.multiply(values - self.mean[j], 1 / self.scale[j], out=block[j])
            except FloatingPointError:
                raise out_of_range(self.features[j]) from None
            if raw.counts.missing[j]:
                block[j, ~np.isfinite(values)] = 0
        return block


def out_of_range(feature: str) -> InputError:
    return InputError(
        f'Column "{feature}" holds values too large to compute with. '
        "Replace any placeholders with nulls, or divide the column by a power of ten."
    )
