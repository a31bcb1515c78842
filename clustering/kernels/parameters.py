"""The arithmetic on a mixture's parameters that lies between two E steps.

On a small table, NumPy would spend ten times as long on calls as the E step does on the rows.
All arrays are float64, and a mixture has k components over m numbers.
"""

import math

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.tiles import kernel, reordering_kernel


@kernel
def moments(
    centers: Floats, weight: Floats, offset: Floats, scatter: Floats
) -> tuple[Floats, Floats]:
    """Return centres (k, d) and covariances from the E step's sums about these `centers`.

    Only the m numbers' centres move. `scatter` is lower triangles (k, m, m), or diagonals (k, m),
    and the covariances have its shape.
    """
    moved, covariances = centers.astype(np.float64), np.empty(scatter.shape)
    for c in range(len(weight)):
        for a in range(scatter.shape[1]):
            shift = offset[c, a] / weight[c]
            moved[c, a] += shift
            if scatter.ndim == 2:
                covariances[c, a] = scatter[c, a] / weight[c] - shift * shift
            else:
                for b in range(a + 1):
                    value = scatter[c, a, b] / weight[c] - shift * (offset[c, b] / weight[c])
                    covariances[c, a, b] = covariances[c, b, a] = value
    return moved, covariances


@kernel
def pool(weights: Floats, matrices: Floats) -> Floats:
    """Return the sum (1, m, m) of `matrices` (k, m, m) with these `weights` (k,)."""
    k, m, _ = matrices.shape
    pooled = np.zeros((1, m, m))
    for c in range(k):
        for a in range(m):
            for b in range(m):
                pooled[0, a, b] += weights[c] * matrices[c, a, b]
    return pooled


@kernel
def blend(matrices: Floats, pooled: Floats, whitener: Floats, shares: Floats) -> Floats:
    """Replace `shares` (k,) of `matrices` (k, m, m) by `pooled` (1, m, m), at each one's size.

    A size is the mean variance after `pooled`'s `whitener` (m, m).
    """
    k, m, _ = matrices.shape
    precision, blended = np.zeros((m, m)), np.empty((k, m, m))
    for row in range(m):
        for a in range(row + 1):
            for b in range(row + 1):
                precision[a, b] += whitener[row, a] * whitener[row, b]
    for c in range(k):
        size = 0.0
        for a in range(m):
            size += _dot(matrices[c, a], precision[a]) / m
        own, borrowed = 1 - shares[c], shares[c] * size
        for a in range(m):
            for b in range(m):
                blended[c, a, b] = own * matrices[c, a, b] + borrowed * pooled[0, a, b]
    return blended


@kernel
def below_floor(matrices: Floats, floor: Floats, least_share: float) -> Integers:
    """Return the indices of the `matrices` (k, m, m) that do not exceed a diagonal `floor` (k, m).

    The floor is first raised, in place, to the `least_share` of each variance.
    """
    k, m, _ = matrices.shape
    found, count, rest = np.empty(k, np.intp), 0, np.empty((m, m))
    for c in range(k):
        for a in range(m):
            floor[c, a] = max(floor[c, a], least_share * matrices[c, a, a])
            for b in range(a + 1):
                rest[a, b] = matrices[c, a, b]
            rest[a, a] -= floor[c, a]
        if not _factor(rest):
            found[count] = c
            count += 1
    return found[:count]


@kernel
def exceed_half(matrices: Floats, others: Floats) -> bool:
    """Return whether all `matrices` (k, m, m) exceed half of the `others`, in every direction."""
    k, m, _ = matrices.shape
    rest = np.empty((m, m))
    for c in range(k):
        for a in range(m):
            for b in range(a + 1):
                rest[a, b] = matrices[c, a, b] - others[c, a, b] / 2
        if not _factor(rest):
            return False
    return True


@kernel
def whiten(matrices: Floats) -> Floats:
    """Return the inverses (k, m, m) of the lower Cholesky factors of `matrices`."""
    k, m, _ = matrices.shape
    inverses, factor, column = np.zeros((k, m, m)), np.empty((m, m)), np.empty(m)
    for c in range(k):
        for a in range(m):
            for b in range(a + 1):
                factor[a, b] = matrices[c, a, b]
        if not _factor(factor):
            raise ValueError("a covariance is not positive definite")
        for b in range(m):
            inverses[c, b, b] = column[b] = factor[b, b]
            for a in range(b + 1, m):
                inverses[c, a, b] = column[a] = -_dot(factor[a, b:a], column[b:a]) * factor[a, a]
    return inverses


@kernel
def log_constants(weights: Floats, whiteners: Floats) -> Floats:
    """Return each component's weighted log density (k,) at its mean.

    `whiteners` is (k, m, m) and lower triangular, or diagonals (k, m).
    """
    constants = np.empty(len(weights))
    for c in range(len(weights)):
        constants[c] = math.log(weights[c])
        for a in range(whiteners.shape[1]):
            diagonal = whiteners[c, a] if whiteners.ndim == 2 else whiteners[c, a, a]
            constants[c] += math.log(diagonal / math.sqrt(2 * math.pi))
    return constants


@kernel
def suit_float32(centers: Floats, covariances: Floats, whiteners: Floats) -> bool:
    """Return whether no component is so thin or so distant that float32 would blur it."""
    extents = np.empty(covariances.shape[1])
    for c in range(len(centers)):
        for a in range(len(extents)):
            spread = math.sqrt(covariances[c, a] if whiteners.ndim == 2 else covariances[c, a, a])
            extents[a] = spread + abs(centers[c, a]) / 20
            if whiteners.ndim == 2:
                blur = whiteners[c, a] * extents[a]
            else:
                blur = 0.0
                for b in range(a + 1):
                    blur += abs(whiteners[c, a, b]) * extents[b]
            if not (blur < 100 and 1e-6 < spread < 1e9):
                return False
    return True


@kernel
def _factor(lower: Floats) -> bool:
    """Overwrite a `lower` triangle (m, m) by its Cholesky factor, and return whether it has one.

    The factor's diagonal is left as its reciprocals.
    """
    for b in range(len(lower)):
        pivot = lower[b, b] - _dot(lower[b, :b], lower[b, :b])
        if not pivot > 0:
            return False
        lower[b, b] = 1 / math.sqrt(pivot)
        for a in range(b + 1, len(lower)):
            lower[a, b] = (lower[a, b] - _dot(lower[a, :b], lower[b, :b])) * lower[b, b]
    return True


@reordering_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
