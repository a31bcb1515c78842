"""Gives clusters the ids of those that they continue."""

from collections.abc import Mapping

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.results.stored.fitted import FittedModel

_REACH = 1.5  # times the sum of two clusters' deviations, on the line between their centres


def forerunner_of(name: str, earlier: Mapping[str, FittedModel]) -> FittedModel | None:
    """A model that the previous run lacks carries on the clusters of that run's first."""
    return earlier.get(name) or next(iter(earlier.values()), None)


def carried_ids(model: FittedModel, earlier: FittedModel, next_id: int) -> Integers:
    """(k,) the likest pairs go first. Clusters without a forerunner count up from `next_id`."""
    ids, taken = np.full(len(model.centers), -1, np.int32), set()
    if shared := shared_features(model, earlier):
        new, old = map(list, zip(*shared, strict=True))
        unit = model.scaler.scale[new]  # one ruler for both, whatever the earlier scaling was
        unlike = _unlikeness(
            model.places[:, new] / unit,
            model.spreads[:, new] / unit,
            earlier.places[:, old] / unit,
            earlier.spreads[:, old] / unit,
        )
        if model.classes and earlier.classes:  # a known class continues itself, wherever it is
            now, before = (
                np.array(m.classes.to_pylist(), object) for m in (model, earlier) if m.classes
            )
            known = np.array([name is not None for name in now])[:, None]
            unlike[known & (now[:, None] == before)] = -1
        for pair in np.argsort(unlike, axis=None, kind="stable")[: np.isfinite(unlike).sum()]:
            cluster, forerunner = divmod(int(pair), unlike.shape[1])
            if ids[cluster] < 0 and forerunner not in taken:
                ids[cluster] = earlier.ids[forerunner]
                taken.add(forerunner)
    ids[ids < 0] = next_id + np.arange((ids < 0).sum())
    return ids


def shared_features(model: FittedModel, earlier: FittedModel) -> list[tuple[int, int]]:
    """The positions in each of the features that both have, on the same scale."""
    new, old = (
        {(name, column.log): j for j, (name, column) in enumerate(pairs)}
        for pairs in (zip(m.features, m.decoder.owners, strict=True) for m in (model, earlier))
    )
    return [(j, old[feature]) for feature, j in new.items() if feature in old]


def _unlikeness(centers: Floats, spreads: Floats, old: Floats, old_spreads: Floats) -> Floats:
    """(k, old k) in place and in spread. It is infinite for a cluster that is another one.

    A cluster may continue one that it overlaps, or that has moved less than halfway to any other.
    """
    unlike = np.empty((len(centers), len(old)))
    for c, (center, spread) in enumerate(zip(old, old_spreads, strict=True)):
        squares = np.square(centers - center)
        apart = squares.sum(axis=1)
        deviations = np.sqrt(np.vecdot(squares, spreads**2)) + np.sqrt(squares @ spread**2)
        others = np.square(np.delete(old, c, axis=0) - center).sum(axis=1)
        near = (apart <= _REACH * deviations) | (4 * apart < others.min(initial=np.inf))
        unlike[:, c] = np.where(near, apart + np.square(spreads - spread).sum(axis=1), np.inf)
    return unlike
