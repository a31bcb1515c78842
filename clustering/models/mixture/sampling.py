"""Draws new rows from a fitted mixture, or the values that rows lack."""

from typing import TYPE_CHECKING

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.gaps import by_pattern, condition, fill_gaps, find_gaps
from clustering.models.gaps import filled

if TYPE_CHECKING:
    from clustering.models.mixture.model import Mixture


def draw_rows(
    model: "Mixture", n: int, random: np.random.Generator
) -> tuple[Integers, Floats, list[Integers]]:
    """Draw n rows, and return their components (n,), numbers (m, n) and each category's levels."""
    labels = random.choice(len(model.weights), n, p=model.weights / model.weights.sum())
    return labels, *_draw_members(model, labels, random)


def draw_gaps(model: "Mixture", block: Block, random: np.random.Generator) -> Block:
    """Return `block` with its gaps drawn from the mixture, given the values that each row has.

    A row draws its component, and then a fresh row of that. The fresh row's values in the gaps are
    moved by what its differences from the observed values predict (Hoffman and Ribak, 1991).
    """
    shares, m = model.assign(block, probabilities=True).probabilities, model.means.shape[1]
    assert shares is not None
    ends = shares.cumsum(axis=0, dtype=float)
    labels = (ends < random.random(block.shape[1]) * ends[-1]).sum(axis=0)
    numbers, levels = _draw_members(model, labels, random)
    order = by_pattern(block[:m])
    for c, precision in enumerate(model.precisions):
        own = order[labels[order] == c]
        differences = np.ascontiguousarray(block[:m, own] - numbers[:, own])
        gaps = find_gaps(differences, m, len(own))
        expected = np.empty(len(gaps.features))
        condition(gaps, np.zeros(m), precision, expected, np.empty(len(own)))
        fill_gaps(differences, gaps, expected)
        numbers[:, own] += differences
    layout = zip(levels, model.categories.sizes, model.categories.scales, strict=True)
    indicators = ((drawn == np.arange(size)[:, None]) * scale for drawn, size, scale in layout)
    return filled(block, np.vstack([numbers, *indicators]))


def _draw_members(
    model: "Mixture", labels: Integers, random: np.random.Generator
) -> tuple[Floats, list[Integers]]:
    """Draw numbers (m, n) and each category's levels from the components in `labels` (n,)."""
    n = len(labels)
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
    return numbers, levels
