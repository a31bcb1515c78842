"""Finds the columns with a long tail, and the log scale that evens out each of them."""

import math
from collections.abc import Iterator

import numpy as np

from clustering.arrays import Floats
from clustering.columns.log_scale import LogScale
from clustering.features.decoding import Decoder

_SKEWED = 1.5  # the skewness of a log-normal column whose middle half spans a factor of 1.8
_FEWEST_VALUES = 11  # a column with fewer is a rating or a code, whose steps are meant to be even
_QUANTILES = (np.arange(1000) + 0.5) / 1000  # which stand for the column, without its wildest rows
_SHORT_END = 10  # of the quantiles, so that a few refunds do not move the origin
_MOST_GROUPS, _LLOYD_STEPS = 8, 3


def long_tails(decoder: Decoder, subsample: Floats) -> Iterator[tuple[str, LogScale]]:
    """Yield the name and scale of each long-tailed column of the `subsample` (d + 1, m)."""
    *columns, weights = subsample
    for column, values in zip(decoder.owners, columns, strict=True):
        there = ~np.isnan(values) & (weights > 0)
        if column.single and not column.log and (scale := evening(values[there], weights[there])):
            yield column.name, scale


def evening(values: Floats, weights: Floats) -> LogScale | None:
    """Return the scale that evens out `values` (n,) with these `weights`, if they need one.

    A small group that lies apart skews a column too, and a log would draw it in. So the scale must
    also describe the column better than the plain one does. Nothing depends on the column's unit.
    """
    if len(np.unique(values)) < _FEWEST_VALUES:
        return None
    points = np.quantile(values, _QUANTILES, weights=weights, method="inverted_cdf")
    if not (spread := points.std()):
        return None
    skewness = np.mean(((points - points.mean()) / spread) ** 3)
    origin = points[_SHORT_END if skewness > 0 else -1 - _SHORT_END]
    distances = np.sign(skewness) * (points - origin)
    if abs(skewness) <= _SKEWED or not (distances > 0).any():
        return None
    scale = LogScale(float(origin), float(np.median(distances[distances > 0])))
    log_slope = -np.log1p(np.abs(distances) / scale.unit).mean()
    price = math.log(rows := min(len(values), len(points))) / rows  # BIC's, for a mean and a share
    gain = _likelihood(scale.apply(points), price) + log_slope - _likelihood(points, price)
    return scale if gain > 0 else None


def _likelihood(points: Floats, price: float) -> float:
    """Return the mean log-likelihood of sorted `points` (n,) as a few normal groups of one spread.

    With the log slope added, it compares scales as Box and Cox (1964) do for one group. Each
    further group starts at the point that fits worst, and costs the `price`.
    """
    means, best = points.mean(keepdims=True), -math.inf
    for _ in range(min(_MOST_GROUPS, len(np.unique(points)) - 1)):
        for _ in range(_LLOYD_STEPS):
            labels = np.searchsorted((means[1:] + means[:-1]) / 2, points)
            sums, sizes = np.bincount(labels, points), np.bincount(labels)
            means, sizes = sums[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0]
        errors, shares = points - means.repeat(sizes), sizes / len(points)
        fit = float(shares @ np.log(shares)) - math.log(errors.std())
        best = max(best, fit - price * len(means))
        means = np.sort(np.r_[means, points[np.abs(errors).argmax()]])
    return best
