"""Draws new rows from a fitted mixture."""

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.models.mixture.model import Mixture


def draw_rows(
    model: Mixture, n: int, random: np.random.Generator
) -> tuple[Integers, Floats, list[Integers]]:
    """Draw n rows, and return their components (n,), numbers (m, n) and each category's levels."""
    labels = random.choice(len(model.weights), n, p=model.weights / model.weights.sum())
    numbers = random.standard_normal((model.means.shape[1], n))
    levels: list[Integers] = [np.empty(n, int) for _ in model.categories.sizes]
    roots = model.covariances**0.5 if model.rule.diagonal else np.linalg.cholesky(model.covariances)
    for c, root in enumerate(roots):
        own = np.flatnonzero(labels == c)
        gaps = root[:, None] * numbers[:, own] if model.rule.diagonal else root @ numbers[:, own]
        numbers[:, own] = model.means[c, :, None] + gaps
        for drawn, part in zip(levels, model.categories.parts(), strict=True):
            shares = model.levels[c, part]
            drawn[own] = random.choice(len(shares), len(own), p=shares / shares.sum())
    return labels, numbers, levels
