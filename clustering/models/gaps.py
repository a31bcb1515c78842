"""Fills the gaps of a block, which are NaN, for what cannot do without values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.gaps import has_gaps
from clustering.models.bounds import Bounds
from clustering.models.contract import Summarizer

_FEWEST_DONORS = 5  # fewer would fill a cluster's gaps with a few spikes


def filled(block: Block, values: Floats) -> Block:
    """Return `block` with `values` in its gaps: (d, 1) for all rows, or (d, n) for each."""
    if not has_gaps(block):
        return block
    block = block.copy()
    np.copyto(features := block[: len(values)], values, where=np.isnan(features))
    return block


@dataclass(frozen=True)
class Filling:
    """Lets a model that is not `Partial` share a pass, by showing it `means` (d, 1) in the gaps."""

    summarizer: Summarizer
    means: Floats

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Any:
        if bounds and not bounds.has_gaps(block):
            return self.summarizer.summarize(block, bounds)
        return self.summarizer.summarize(filled(block, self.means))


def hot_deck(block: Block, labels: Integers, centers: Floats, random: np.random.Generator) -> Block:
    """Return `block` with each gap filled from a row of the same cluster, drawn by weight.

    Unlike Gaussian noise, this keeps a cluster's shape, so it digs no valley between two slices of
    one group. Where a cluster has too few values of a feature, a gap gets its place in `centers`
    (k, d) plus any row's offset from its own centre. Features with the same gaps, such as the
    indicators of a category, have the same donor.
    """
    block, draws = block.copy(), random.random(len(labels))
    order = np.argsort(labels, kind="stable")
    for values, places in zip(block, centers.T, strict=False):
        gaps = np.flatnonzero(np.isnan(values))
        if not len(gaps):
            continue
        donors, own = order[~np.isnan(values[order]) & (block[-1, order] > 0)], labels[gaps]
        if not len(donors):
            values[gaps] = places[own]
            continue
        first, end = np.searchsorted(labels[donors], [own, own + 1])
        few = end - first < _FEWEST_DONORS
        first[few], end[few] = 0, len(donors)
        mass = np.r_[0, np.cumsum(block[-1, donors], dtype=float)]
        drawn = np.searchsorted(mass, mass[first] + draws[gaps] * (mass[end] - mass[first]))
        donor = donors[np.clip(drawn - 1, first, end - 1)]
        values[gaps] = values[donor] + (places[own] - places[labels[donor]])
    return block
