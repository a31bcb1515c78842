"""Finds the gaps of a block, which are NaN, and what a Gaussian expects in them.

With the precision matrix P, the missing features M of a row, given the observed ones O, have the
covariance inv(P[M, M]) and the mean mu[M] - inv(P[M, M]) P[M, O] (x[O] - mu[O]). So the work grows
with the number of gaps, and neighbouring rows that have the same gaps share one factorisation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.tiles import inlined_kernel, kernel, reordering_kernel

_LOG_ROOT_TAU = math.log(math.tau) / 2


class Gaps(NamedTuple):
    """The g gaps of n rows of d features, row by row."""

    rows: Floats  # (n, d) float64
    features: Integers  # (g,)
    starts: Integers  # (n + 1,) where each row's gaps begin
    runs: Integers  # the first row of each run of rows with the same gaps, and then n


@kernel
def has_gaps(block: Floats) -> bool:
    """Return whether `block` (d, n) holds a NaN."""
    for j in range(len(block)):
        found = False
        for i in range(block.shape[1]):
            found |= block[j, i] != block[j, i]
        if found:
            return True
    return False


def by_pattern(features: Floats) -> Integers:
    """Return an order (n,) of the rows of `features` (d, n) that brings like gaps together."""
    return np.argsort(_pattern_keys(features), kind="stable").astype(np.uintp)


@kernel
def _pattern_keys(features: Floats) -> Integers:
    """Hash each row's gaps to 16 bits, which sort in linear time. A collision only costs time."""
    keys, key = np.zeros(features.shape[1], np.uint16), 1
    for j in range(len(features)):
        for i in range(len(keys)):
            keys[i] ^= key if features[j, i] != features[j, i] else 0
        key = key << 1 ^ (0x1100B if key & 0x8000 else 0)  # a shift register of the longest period
    return keys


@kernel
def find_gaps(tile: Floats, d: int, n: int) -> Gaps:
    """List the gaps in the first `d` features of the first `n` rows of the `tile`."""
    rows, features = np.empty((n, d)), np.empty(n * d + 1, np.uint32)
    starts, runs, found, run = np.zeros(n + 1, np.intp), np.empty(n + 1, np.intp), 0, 0
    for i in range(n):
        like = i > 0
        for j in range(d):
            rows[i, j] = value = tile[j, i]
            features[found] = j
            found += value != value
            like &= (value != value) == (tile[j, max(i - 1, 0)] != tile[j, max(i - 1, 0)])
        starts[i + 1], runs[run] = found, i
        run += not like
    runs[run] = n
    return Gaps(rows, features[:found], starts, runs[: run + 1])


@kernel
def fill_gaps(tile: Floats, gaps: Gaps, values: Floats) -> None:
    """Write `values` (g,) to the gaps of the `tile`."""
    _, features, starts, _ = gaps
    for i in range(len(starts) - 1):
        for at in _span(starts[i], starts[i + 1]):
            tile[features[at], i] = values[at]


@kernel
def condition(
    gaps: Gaps, mean: Floats, precision: Floats, expected: Floats, log_widths: Floats
) -> None:
    """Write to `expected` (g,) the conditional means under one Gaussian.

    `precision` is (d, d), or (d,) if it is diagonal. `log_widths` (n,) gets minus the log density
    of each row's gaps at those means: with it, a filled row's density becomes the marginal one.
    """
    rows, features, starts, runs = gaps
    d = len(mean)
    if precision.ndim == 1:
        widths = _LOG_ROOT_TAU - np.log(precision) / 2
        for i in range(len(rows)):
            width = 0.0
            for at in _span(starts[i], starts[i + 1]):
                expected[at] = mean[features[at]]
                width += widths[features[at]]
            log_widths[i] = width
    else:
        factor, offset, solved = np.empty((d, d)), np.empty(d), np.empty(d)
        for run in range(len(runs) - 1):
            first = starts[runs[run]]
            q, width = starts[runs[run] + 1] - first, 0.0
            _factorise(precision, features, first, q, factor)
            for a in range(q):
                width += _LOG_ROOT_TAU + math.log(factor[a, a])
            for i in range(runs[run], runs[run + 1]):
                log_widths[i] = width
                for j in range(d if q else 0):
                    offset[j] = mean[j] - rows[i, j] if rows[i, j] == rows[i, j] else 0.0
                for a in range(q):
                    solved[a] = _row_times(precision, features[np.uintp(first + a)], offset)
                _solve(factor, 0, q, solved)
                for a in range(q):
                    place = np.uintp(starts[i] + a)
                    expected[place] = mean[features[place]] + solved[a]


@kernel
def add_conditional_covariances(
    gaps: Gaps, precision: Floats, weights: Floats, scatter: Floats
) -> None:
    """Add each row's covariance in its gaps, times its `weights` (n,), to `scatter`.

    That is shaped like `precision`, and a matrix gets its lower triangle.
    """
    _, features, starts, runs = gaps
    d = len(precision)
    factor, solved = np.empty((d, d if precision.ndim == 2 else 0)), np.empty(d)
    for run in range(len(runs) - 1):
        first, weight = starts[runs[run]], 0.0
        for i in range(runs[run], runs[run + 1]):
            weight += weights[i]
        q = starts[runs[run] + 1] - first if weight else 0
        if precision.ndim == 1:
            for a in range(q):
                scatter[features[first + a]] += weight / precision[features[first + a]]
        else:
            _factorise(precision, features, first, q, factor)
            for b in range(q):
                for a in _span(b, q):
                    solved[a] = 0.0
                solved[b], column = weight, features[first + b]
                _solve(factor, b, q, solved)
                for a in _span(b, q):
                    scatter[features[np.uintp(first) + a], column] += solved[a]


@inlined_kernel
def _factorise(precision: Floats, features: Integers, first: int, q: int, factor: Floats) -> None:
    """Write to `factor` the Cholesky factor of P[M, M], with the reciprocals on its diagonal.

    M is the `q` `features` from `first` on.
    """
    for b in _span(0, q):
        feature = features[np.uintp(first) + b]
        for a in _span(b, q):
            rest = whole = precision[feature, features[np.uintp(first) + a]]
            for j in _span(0, b):
                rest -= factor[a, j] * factor[b, j]
            if b < a:
                factor[a, b] = rest * factor[b, b]
            else:  # on collinear columns, rounding may leave nothing
                factor[a, a] = 1 / math.sqrt(max(rest, 1e-16 * whole))


@inlined_kernel
def _solve(factor: Floats, start: int, q: int, vector: Floats) -> None:
    """Multiply `vector` (q,) by the inverse of the matrix that has this `factor`.

    Entries before `start` are taken as 0, and are not written.
    """
    for a in _span(start, q):
        rest = vector[a]
        for b in _span(start, a):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest * factor[a, a]
    for back in range(q - start):
        a = np.uintp(q - 1 - back)
        rest = vector[a]
        for b in _span(q - back, q):
            rest -= factor[b, a] * vector[b]
        vector[a] = rest * factor[a, a]


@reordering_kernel
def _row_times(matrix: Floats, row: Any, vector: Floats) -> float:
    product = 0.0
    for j in range(len(vector)):
        product += matrix[row, j] * vector[j]
    return product


@inlined_kernel
def _span(start: Any, end: Any) -> Any:
    """Return an unsigned range, whose indices need no check for counting from the end."""
    return range(np.uintp(start), np.uintp(end))
