"""Between the user's units and the scaled space in which models are fitted."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats
from clustering.errors import InputError
from clustering.features.decoding import Raw


@dataclass(frozen=True)
class Scaler:
    features: tuple[str, ...]
    center: Floats  # (d,)
    scale: Floats  # (d,)
    mean: Floats  # (d,) what a missing value becomes
    metric: str

    def transform(self, raw: Raw) -> Block:
        """Float32 rows, of length 1 under the cosine metric."""
        block = np.empty((len(self.features) + 1, len(raw.weights)), np.float32)
        block[-1] = raw.weights
        for j, values in enumerate(raw.values):
            if raw.counts.missing.any():
                values = np.where(np.isnan(values), self.mean[j], values)
            try:
                with np.errstate(over="raise"):
                    np.multiply(values - self.center[j], 1 / self.scale[j], out=block[j])
            except FloatingPointError:
                raise out_of_range(self.features[j]) from None
        if self.metric == "cosine":
            lengths = np.sqrt(np.einsum("dn,dn->n", block[:-1], block[:-1], dtype=float))
            block[:-1] /= np.where(lengths > 0, lengths, 1)
        return block


def quartiles(columns: Floats, weights: Floats) -> Floats:
    """(3, d) of `columns` (d, n), without NaN: NumPy's, with a weight of 2 as two rows."""
    found = np.full((3, len(columns)), np.nan)
    for j, values in enumerate(columns):
        present = np.flatnonzero(~np.isnan(values) & (weights > 0))
        if len(present):
            order = present[np.argsort(values[present])]
            ends = np.cumsum(own := weights[order])
            knots = np.column_stack([ends - own, ends - own.min()]).ravel()
            places = np.array([0.25, 0.5, 0.75]) * knots[-1]
            found[:, j] = np.interp(places, knots, values[order].repeat(2))
    return found


def out_of_range(feature: str) -> InputError:
    return InputError(
        f'Column "{feature}" holds values too large to compute with. '
        f"Name any placeholder in --missing-values, or use --log {feature}."
    )
