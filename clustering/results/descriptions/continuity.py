"""Matches new clusters with those of the previous run, so that a segment keeps its id."""

from collections.abc import Mapping

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.results.stored.fitted import FittedModel

_REACH = 1.5  # times the sum of two clusters' deviations, on the line between their centres


def predecessor_of(name: str, previous: Mapping[str, FittedModel]) -> FittedModel | None:
    """Return the previous run's model of this `name`, or else its first model."""
    return previous.get(name) or next(iter(previous.values()), None)


def carried_ids(model: FittedModel, previous: FittedModel, next_id: int) -> Integers:
    """Return ids (k,), matching the most alike pairs first. New ids count up from `next_id`."""
    ids, taken = np.full(len(model.centers), -1, np.int32), set()
    if shared := shared_features(model, previous):
        new, old = map(list, zip(*shared, strict=True))
        unit = model.scaler.scale[new]  # one ruler for both, whatever the previous scaling was
        cost = _dissimilarity(
            model.places[:, new] / unit,
            model.spreads[:, new] / unit,
            previous.places[:, old] / unit,
            previous.spreads[:, old] / unit,
        )
        if model.classes and previous.classes:  # a known class continues itself, wherever it is
            now, before = (
                np.array(m.classes.to_pylist(), object) for m in (model, previous) if m.classes
            )
            known = np.array([name is not None for name in now])[:, None]
            cost[known & (now[:, None] == before)] = -1
        for pair in np.argsort(cost, axis=None, kind="stable")[: np.isfinite(cost).sum()]:
            cluster, predecessor = divmod(int(pair), cost.shape[1])
            if ids[cluster] < 0 and predecessor not in taken:
                ids[cluster] = previous.ids[predecessor]
                taken.add(predecessor)
    ids[ids < 0] = next_id + np.arange((ids < 0).sum())
    return ids


def shared_features(model: FittedModel, previous: FittedModel) -> list[tuple[int, int]]:
    """Return, for each feature that both have on the same scale, its position in each."""
    new, old = (
        {(name, column.log): j for j, (name, column) in enumerate(pairs)}
        for pairs in (zip(m.features, m.decoder.owners, strict=True) for m in (model, previous))
    )
    return [(j, old[feature]) for feature, j in new.items() if feature in old]


def _dissimilarity(centers: Floats, spreads: Floats, old: Floats, old_spreads: Floats) -> Floats:
    """Compare pairs (k, old k) in place and spread. Infinity means that they cannot match.

    A cluster may continue one that it overlaps, or that has moved less than halfway to any other.
    """
    cost = np.empty((len(centers), len(old)))
    for c, (center, spread) in enumerate(zip(old, old_spreads, strict=True)):
        squares = np.square(centers - center)
        apart = squares.sum(axis=1)
        deviations = np.sqrt(np.vecdot(squares, spreads**2)) + np.sqrt(squares @ spread**2)
        others = np.square(np.delete(old, c, axis=0) - center).sum(axis=1)
        near = (apart <= _REACH * deviations) | (4 * apart < others.min(initial=np.inf))
        cost[:, c] = np.where(near, apart + np.square(spreads - spread).sum(axis=1), np.inf)
    return cost
