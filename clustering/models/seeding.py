"""Draws starting centres from rows, by k-means++ (Arthur and Vassilvitskii, 2007) or at random."""

import math

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.seeding import draw_centers

_TRIES_TO_ADD = 12  # a few more centres are worth more care than a whole start


def draw_seeds(block: Block, k: int, init: str, random: np.random.Generator) -> Floats:
    """Return distinct rows (k, d) of `block`, drawn by weight. `init` is k-means++ or random."""
    draws = random.random((k, 2 + int(math.log(k))))
    return draw_centers(block, np.full(block.shape[1], np.inf), draws, init == "k-means++")


def draw_more(block: Block, squares: Floats, count: int, random: np.random.Generator) -> Floats:
    """Draw further centres (count, d) where `squares` (n,), the squared distances, are large."""
    return draw_centers(block, squares, random.random((count, _TRIES_TO_ADD)), True)


def anchored_centers(seeds: Floats, sample: Block) -> tuple[Floats, tuple[int, ...]]:
    """Return starting centres (k, d) for a `sample` with known classes, and each one's class or -1.

    The classes' means come first, and then those `seeds` (k, d) that are farthest from the centres
    so far.
    """
    known = sample[:, sample[-2] >= 0]
    classes, weights = known[-2].astype(int), known[-1].astype(float)
    sums, totals = (
        np.column_stack([np.bincount(classes, weights * x) for x in values])
        for values in (np.nan_to_num(known[:-2]), ~np.isnan(known[:-2]))
    )
    unknown = np.tile(seeds.mean(axis=0), (len(sums), 1))  # for a feature that a class lacks
    centers = list(np.divide(sums, totals, out=unknown, where=totals > 0))
    anchors = (*range(len(centers)), *[-1] * (len(seeds) - len(centers)))
    while len(centers) < len(seeds):
        centers.append(
            seeds[np.min([np.square(seeds - c).sum(1) for c in centers], axis=0).argmax()]
        )
    return np.array(centers), anchors
