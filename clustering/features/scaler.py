"""Converts features from the user's units to the scaled space in which models are fitted."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clustering.arrays import Block, Floats, Integers, empty
from clustering.errors import InputError
from clustering.features.decoding import Decoder, Raw
from clustering.features.fences import Fences
from clustering.job.advice import option
from clustering.kernels.columns import scale_column
from clustering.models.categories import Categories

_FARTHEST = 1e15  # in the scaled space, so that float32 holds its square
_CELLS_AT_ONCE = 2**16  # while seeking quartiles


@dataclass(frozen=True)
class Scaler:
    """Scales each of d features as (value - center) / scale, after filling in missing values."""

    features: tuple[str, ...]
    center: Floats  # (d,)
    scale: Floats  # (d,)
    mean: Floats  # (d,) what a missing value becomes
    metric: str
    fences: Fences | None = None  # a model of format 1 has none

    @property
    def ignores_length(self) -> bool:
        """Whether a row and any positive multiple of it come to one place in the scaled space."""
        return self.metric == "cosine" and not self.center.any()

    def categories(self, decoder: Decoder) -> Categories:
        """Return the layout of the categories' indicators in the scaled space."""
        sizes = tuple(len(column.features) for column in decoder.columns if column.category)
        unscaled = Categories(sizes, (1.0,) * len(sizes))
        return unscaled.stretched(1 / self.scale[len(self.scale) - unscaled.width :])

    def set_aside(self, raw: Raw) -> tuple[Raw, Integers]:
        """Return the rows with their strays weightless and fit to label, and where those are."""
        strays = np.flatnonzero(self.fences.strays(raw) if self.fences else [])
        if not len(strays):
            return raw, strays
        weights, reach = raw.weights.copy(), _FARTHEST * self.scale
        weights[strays] = 0
        values = list(map(np.clip, raw.values, self.center - reach, self.center + reach))
        return replace(raw, values=values, weights=weights), strays

    def transform(self, raw: Raw) -> Block:
        """Return a float32 block: the scaled features, any known classes, and the weights."""
        extra = [raw.weights] if raw.classes is None else [raw.classes, raw.weights]
        block = empty((len(self.features) + len(extra), len(raw.weights)), np.float32)
        block[-len(extra) :] = extra
        self.place(raw.values, block[: -len(extra)])
        return block

    def place(self, columns: Iterable[Floats], out: Floats) -> None:
        """Scale d `columns` into float32 `out` (d, n), to length 1 under the cosine metric."""
        for j, values in enumerate(columns):
            if not scale_column(values, self.mean[j], self.center[j], 1 / self.scale[j], out[j]):
                raise out_of_range(self.features[j])
        if self.metric == "cosine":
            lengths = np.sqrt(np.einsum("dn,dn->n", out, out, dtype=float))
            out /= np.where(lengths > 0, lengths, 1)


@np.errstate(over="ignore", invalid="ignore")  # callers refuse values that are too large
def quartiles(columns: Floats, weights: Floats) -> Floats:
    """Return the weighted quartiles (3, d, ...) of `columns` (d, ..., n), ignoring NaN.

    They are NumPy's, where a weight of 2 counts as two rows. The `weights` are (..., n).
    """
    if columns.size > _CELLS_AT_ONCE and len(columns) > 1:
        return np.hstack([quartiles(half, weights) for half in np.array_split(columns, 2)])
    found = np.full((3, *columns.shape[:-1]), np.nan)
    if not columns.size:
        return found
    at = partial(np.take_along_axis, axis=-1)
    values = np.where(weights > 0, columns, np.nan)
    order = np.argsort(values)  # NaN comes last
    values = at(values, order)
    present = ~np.isnan(values)
    own = at(np.broadcast_to(weights, values.shape), order) * present
    ends, last = np.cumsum(own, axis=-1), np.maximum(present.sum(axis=-1, keepdims=True) - 1, 0)
    # The quantile stays at each value, and rises to the next over the weight of the lightest row.
    rise = own.min(axis=-1, keepdims=True, where=present, initial=np.finfo(own.dtype).max)
    for quarter in range(3):
        place = (quarter + 1) / 4 * (ends[..., -1:] - rise)
        row = np.minimum((ends <= place).sum(axis=-1, keepdims=True), last)
        low, high = at(values, row), at(values, np.minimum(row + 1, last))
        past = np.maximum(place - (at(ends, row) - rise), 0)
        found[quarter] = (low + past / rise * (high - low))[..., 0]
    return found


def out_of_range(feature: str) -> InputError:
    return InputError(
        f'Column "{feature}" holds values too large to compute with. '
        f"Name any placeholder in --missing-values, or use {option('log', [feature])}."
    )
