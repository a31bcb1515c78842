"""Loops over the columns of a table: their moments by group, least values, layout and scaling."""

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.tiles import TRANSPOSED, kernel, reordering_kernel


@kernel
def places_by_group(groups: Integers, k: int) -> tuple[Integers, Integers]:
    """Return each row's place (n,) when sorted by `groups` (n,), and where groups end (k,)."""
    ends, places = np.zeros(k + 1, np.uint32), np.empty(len(groups), np.uint32)
    for group in groups:
        ends[np.uintp(group + 1)] += 1
    for g in range(k):
        ends[g + 1] += ends[g]
    for i in range(len(groups)):
        places[i] = ends[np.uintp(groups[i])]
        ends[np.uintp(groups[i])] += 1
    return places, ends[:k]


@kernel
def put_in_places(values: Floats, places: Integers, out: Floats) -> Floats:
    """Write each of `values` (n,) to its place in `out` (n,), and return that."""
    for i in range(len(values)):
        out[places[i]] = values[i]
    return out


@reordering_kernel
def run_moments(values: Floats, weights: Floats, ends: Integers, out: Floats) -> None:
    """Write to `out` (3, k) the weight, mean and scatter of the `values` (n,) up to each end.

    A group is one run, so its sums vectorise. They skip what is not finite, and are taken about one
    of the values and then about the mean, so a constant has a scatter of exactly zero.
    """
    for g in range(len(ends)):
        start = np.intp(ends[g - 1]) if g else 0
        x, w = values[start : ends[g]], weights[start : ends[g]]
        origin = weight = offset = scatter = 0.0
        for i in range(len(x)):
            if w[i] > 0 and abs(x[i]) < np.inf:
                origin = x[i]
                break
        for i in range(len(x)):
            counts = (w[i] > 0) & (abs(x[i]) < np.inf)
            weight += w[i] if counts else 0.0
            offset += w[i] * _gap(x[i], origin) if counts else 0.0
        mean = origin + offset / weight if weight else 0.0
        for i in range(len(x)):
            counts = (w[i] > 0) & (abs(x[i]) < np.inf)
            scatter += w[i] * _gap(x[i], mean) ** 2 if counts else 0.0
        out[0, g], out[1, g], out[2, g] = weight, mean, scatter


@kernel
def _gap(value: float, origin: float) -> float:
    """Subtract in a function apart, so that the compiler cannot move it out of a sum."""
    return value - origin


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
def copy_to_columns(rows: Floats, columns: Floats, start: int) -> None:
    """Copy `rows` (n, d) to the first d of `columns`, from their place `start` on."""
    for first in range(0, len(rows), TRANSPOSED):  # so that the rows stay in the cache
        for j in range(rows.shape[1]):
            for i in range(np.uintp(first), np.uintp(min(first + TRANSPOSED, len(rows)))):
                columns[j, np.uintp(start) + i] = rows[i, j]


@kernel
def scale_column(values: Floats, mean: float, center: float, factor: float, out: Floats) -> bool:
    """Fill, centre and scale in float64, then narrow to `out`. Returns whether all values fit."""
    fits = True
    for i in range(len(values)):
        value = np.float64(values[i])
        out[i] = scaled = ((value if value == value else mean) - center) * factor
        fits &= bool(abs(scaled) <= np.finfo(out.dtype).max)
    return fits
