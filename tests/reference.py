"""Plain NumPy and SciPy versions of what the kernels compute, and small helpers for rows."""

import json

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from clustering.models.mixture import Mixture
from clustering.models.mixture.covariance import CovarianceRule


def block_of(rows, weights=None, dtype=float):
    rows = np.asarray(rows).reshape(len(rows), -1)
    weights = np.ones(len(rows)) if weights is None else weights
    return np.array([*rows.T, weights], dtype, order="C")


def blobs(n=3000, d=3, k=4, spread=8.0, seed=0):
    """Rows and their groups, which have unit spread and unequal sizes."""
    random = np.random.default_rng(seed)
    groups = random.choice(k, n, p=np.arange(2, k + 2) / np.arange(2, k + 2).sum())
    return random.normal(0, spread, (k, d))[groups] + random.normal(size=(n, d)), groups


def nearest(rows, centers):
    squares = cdist(rows, centers, "sqeuclidean")
    return squares.argmin(axis=1), squares.min(axis=1)


def responsibilities(rows, weights, means, covariances):
    """The (n, k) probabilities and the (n,) log densities."""
    joint = np.column_stack(
        [
            np.log(weight) + multivariate_normal(mean, covariance).logpdf(rows)
            for weight, mean, covariance in zip(weights, means, covariances, strict=True)
        ]
    )
    density = logsumexp(joint, axis=1)
    return np.exp(joint - density[:, None]), density


def unit_mixture(means, kind="full", floor=1e-12):
    means = np.array(means, float).reshape(len(means), -1)
    k, d = means.shape
    rule = CovarianceRule(kind, np.full(d, floor))
    covariances = np.ones((k, d)) if rule.diagonal else np.tile(np.eye(d), (k, 1, 1))
    return Mixture(np.full(k, 1 / k), means, covariances, rule)


def stored(result, model):
    return json.loads((result.path / model / "model.json").read_text())


def pam_cost(distances, k):
    """Kaufman and Rousseeuw's BUILD, and then always the best swap."""
    medoids = []
    for _ in range(k):
        nearest = distances[medoids].min(axis=0, initial=np.inf)
        medoids.append(np.minimum(distances, nearest).sum(axis=1).argmin())
    while True:
        others = (distances[np.delete(medoids, c)].min(axis=0, initial=np.inf) for c in range(k))
        costs = np.array([np.minimum(distances, nearest).sum(axis=1) for nearest in others])
        if costs.min() >= (cost := distances[medoids].min(axis=0).sum()) - 1e-9:
            return cost
        c, row = np.unravel_index(costs.argmin(), costs.shape)
        medoids[c] = row
