"""The four types of covariance, each held as matrices (k, d, d) or as diagonals (k, d)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.kernels.parameters import below_floor, blend, exceed_half, pool, whiten

# Below this share of a variance, float64 can no longer factor a matrix.
_LEAST_SHARE = 1e-13


class _Constraints(NamedTuple):
    diagonal: bool
    shared: bool  # by the components
    round: bool


COVARIANCE_TYPES = {
    "full": _Constraints(diagonal=False, shared=False, round=False),
    "diag": _Constraints(diagonal=True, shared=False, round=False),
    "tied": _Constraints(diagonal=False, shared=True, round=False),
    "spherical": _Constraints(diagonal=True, shared=False, round=True),
}


@dataclass(frozen=True)
class CovarianceRule:
    """How covariances are estimated: their type, and what keeps them invertible."""

    type: str
    # (d,) least variances. Clipping to them, unlike adding a ridge, keeps EM monotone.
    floor: Floats | float = 0.0
    lone_floor: Floats | float = 0.0  # for a component of too few rows to span its covariance
    ridge: float = 0.0
    shrink: bool = False  # towards the pooled shape, which matters for components of few rows

    @property
    def diagonal(self) -> bool:
        return COVARIANCE_TYPES[self.type].diagonal

    def estimate(self, weights: Floats, counts: Integers, observed: Floats) -> Floats:
        """Return the likeliest covariances that the type and the floors allow.

        The components have these `weights` (k,) and `counts` (k,) of rows. The result has the shape
        of their `observed` covariances.
        """
        diagonal, shared, round_ = COVARIANCE_TYPES[self.type]
        k, d = observed.shape[:2]
        if not d:
            return observed
        if shared:
            observed, counts = pool(weights, observed), counts.sum(keepdims=True)
        floor = np.zeros((len(observed), d))
        floor[counts <= (1 if diagonal else d)] = self.lone_floor
        np.maximum(floor, self.floor, out=floor)
        if round_:
            observed, floor = (
                x.mean(axis=1, keepdims=True).repeat(d, 1) for x in (observed, floor)
            )
        if diagonal:
            allowed: Floats = np.maximum(observed + self.ridge, floor)
            return allowed
        if self.ridge:
            observed = observed + self.ridge * np.eye(d)
        allowed = _clip_eigenvalues(observed, floor)
        return allowed.repeat(k, axis=0) if shared else allowed

    def shrunk(self, observed: Floats, weights: Floats, rows: float) -> Floats:
        """Blend full covariances (k, d, d) with the pooled shape.

        Components have `weights` (k,) of so many `rows`. The pooled shape counts as d / 2 + 1 more
        rows, at each component's own size, so a tight one stays so.
        """
        d, imagined = observed.shape[1], observed.shape[1] / 2 + 1
        if not (self.shrink and self.type == "full" and d):
            return observed
        pooled = _clip_eigenvalues(pool(weights, observed), np.full((1, d), self.floor, float))
        return blend(observed, pooled, whiten(pooled)[0], imagined / (imagined + weights * rows))

    def free_parameters(self, k: int, d: int) -> int:
        diagonal, shared, round_ = COVARIANCE_TYPES[self.type]
        return (1 if shared else k) * (min(d, 1) if round_ else d if diagonal else d * (d + 1) // 2)

    def products(self, vectors: Floats) -> Floats:
        """Return the outer product of each of `vectors` (k, d) with itself, or its diagonal."""
        return vectors**2 if self.diagonal else vectors[:, :, None] * vectors[:, None, :]


def _clip_eigenvalues(matrices: Floats, floor: Floats) -> Floats:
    """Raise `matrices` (k, d, d) just to the diagonal `floor` (k, d), in every direction."""
    low = below_floor(matrices, floor, _LEAST_SHARE)
    if not len(low):  # as is usual, and far quicker to see than eigenvalues
        return matrices
    root, clipped = np.sqrt(floor[low]), matrices.copy()
    unit = root[:, :, None] * root[:, None, :]
    values, vectors = np.linalg.eigh(matrices[low] / unit)
    lift = vectors * np.sqrt(np.maximum(1 - values, 0))[:, None, :]
    clipped[low] += unit * (lift @ lift.mT)
    return clipped


def at_most_halved(covariances: Floats, before: Floats) -> bool:
    """Return whether all `covariances` exceed half of those `before`, in every direction."""
    if covariances.ndim == 2:
        return bool((covariances > before / 2).all())
    return exceed_half(covariances, before)


def diagonals(covariances: Floats) -> Floats:
    """Return the variances (k, d) of `covariances` in either form."""
    return covariances if covariances.ndim == 2 else np.diagonal(covariances, axis1=1, axis2=2)


def matrices(covariances: Floats) -> Floats:
    """Return `covariances` in either form as matrices (k, d, d)."""
    if covariances.ndim == 3:
        return covariances
    return covariances[:, :, None] * np.eye(covariances.shape[1])


def whiteners(covariances: Floats) -> Floats:
    """Return inverse Cholesky factors W, so that W (x - mean) has unit covariance.

    They have the shape of `covariances`.
    """
    if covariances.ndim == 2:
        return covariances**-0.5
    return whiten(np.ascontiguousarray(covariances, float))
