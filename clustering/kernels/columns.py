"""Moments of a raw column, for each group of rows."""

import math

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.tiles import kernel

# Neighbouring rows add to different sums, so that no addition waits for the one before it.
_WAYS = 4


@kernel
def group_moments(values: Floats, weights: Floats, groups: Integers, out: Floats) -> None:
    """Write to `out` (3, k) the weight, mean and scatter of each group's finite `values` (n,).

    Sums are taken about one of the group's values, then about its mean, so a constant has a scatter
    of exactly zero.
    """
    k = out.shape[1]
    origin, weight = np.zeros(k), np.zeros((k, _WAYS))
    offset, scatter = np.zeros((k, _WAYS)), np.zeros((k, _WAYS))
    met = np.zeros(k, np.bool_)
    for i in range(len(values)):
        if weights[i] > 0 and math.isfinite(values[i]):
            group = np.uintp(groups[i])
            if not met[group]:
                met[group], origin[group] = True, values[i]
            weight[group, i % _WAYS] += weights[i]
            offset[group, i % _WAYS] += weights[i] * (values[i] - origin[group])
    for g in range(k):
        out[0, g] = weight[g].sum()
        out[1, g] = origin[g] + offset[g].sum() / out[0, g] if met[g] else 0
    for i in range(len(values)):
        if weights[i] > 0 and math.isfinite(values[i]):
            group = np.uintp(groups[i])
            scatter[group, i % _WAYS] += weights[i] * (values[i] - out[1, group]) ** 2
    for g in range(k):
        out[2, g] = scatter[g].sum()


@kernel
def least_in_groups(values: Floats, weights: Floats, groups: Integers, out: Integers) -> None:
    """Write to `out` (k, m), which holds -1, where each group's least `values` (n,) are."""
    least, last = np.full(out.shape, np.inf), out.shape[1] - 1
    for i in range(len(values)):
        group = np.uintp(groups[i])
        if values[i] < least[group, last] and weights[i] > 0:
            at = last
            while at and values[i] < least[group, at - 1]:
                least[group, at], out[group, at] = least[group, at - 1], out[group, at - 1]
                at -= 1
            least[group, at], out[group, at] = values[i], i


@kernel
def scale_column(values: Floats, mean: float, center: float, factor: float, out: Floats) -> bool:
    """Fill, centre and scale in float64, then narrow to `out`. Returns whether all values fit."""
    fits = True
    for i in range(len(values)):
        value = np.float64(values[i])
        out[i] = scaled = ((value if value == value else mean) - center) * factor
        fits &= bool(abs(scaled) <= np.finfo(out.dtype).max)
    return fits
