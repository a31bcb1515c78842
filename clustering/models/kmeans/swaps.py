"""Moves centres that save little error into the clusters whose split would save more.

This is the move of I-k-means-+ (Ismkhan, 2018), made for many centres at once.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from clustering.arrays import Block, Floats, as_block
from clustering.models.bounds import Bounds
from clustering.models.contract import Assignment
from clustering.models.kmeans.model import KMeans
from clustering.models.kmeans.shortlisted import Shortlisted

_OPTIMISM = 1.3  # a swap saves more than it seems to, as the centres around it settle
_SPLIT_STEPS = 3
_NUDGE = 0.01  # of the way to a cluster's farthest row, by which its halves start apart


def swapped(model: Shortlisted, block: Block, assigned: Assignment) -> tuple[KMeans, float]:
    """Return the `model` after its swaps, and about the least error of `block` that they save."""
    statistics: Any = assigned.statistics
    (halves, gains), utility = _splits(model, block, assigned), statistics.utility
    neighbours = model.index.shortlists(as_block(model.centers, block.dtype))[:, :2]
    centers, saved = model.centers.copy(), 0.0
    targets, staying, moved = np.argsort(gains, kind="stable").tolist(), set[int](), set[int]()
    for center in np.argsort(utility, kind="stable").tolist():
        while targets and targets[-1] in moved:
            targets.pop()
        if not (targets and utility[center] < _OPTIMISM * gains[targets[-1]]):
            break
        # Two centres that share a group each seem idle, so a moved one's neighbour stays.
        if center not in staying and center != targets[-1]:
            target = targets.pop()
            centers[[center, target]] = halves[target]
            saved += max(gains[target] - utility[center], 0)
            staying |= {target, *neighbours[center].tolist()}
            moved.add(center)
    return model.exact._with_centers(centers), saved


def _splits(model: Shortlisted, block: Block, assigned: Assignment) -> tuple[Floats, Floats]:
    """Split each cluster by 2-means. Return the halves (k, 2, d) and the error saved (k,)."""
    (k, d), labels, whole = model.centers.shape, assigned.labels, cast(Any, assigned.statistics)
    farthest, order = np.zeros(k, int), np.argsort(assigned.outlier_score, kind="stable")
    np.maximum.at(farthest, labels[order], np.arange(len(order)))
    nudges = _NUDGE * (block[:d, order[farthest]].T - model.centers)
    starts = np.hstack([model.centers + nudges, model.centers - nudges]).reshape(-1, d)
    split, bounds = replace(model, centers=starts), Bounds()
    bounds.shortlists = np.add.outer(2 * labels, np.arange(2, dtype=np.int32))
    split = split.stepped(block, bounds, _SPLIT_STEPS)
    errors = split.summarize(block, bounds).error.reshape(k, 2).sum(axis=1)
    return split.centers.reshape(k, 2, d), whole.error - errors
