"""The names of a model that was revised or fitted on, whose clusters stay what they were called."""

from dataclasses import replace

import numpy as np

from clustering.results.descriptions.crosstab import Crosstab
from clustering.results.stored.fitted import FittedModel

_FAR = 0.5  # in one feature's standard deviations over all rows
_SURE = 5  # standard errors of a cluster's mean, so that a small one does not seem to wander


def untouched(moves: Crosstab) -> dict[int, int]:
    """Return the second place and the first of each cluster that has the same rows in both."""
    first, second = moves.first, moves.second
    whole = (np.bincount(first)[first] == 1) & (np.bincount(second)[second] == 1)
    return dict(zip(second[whole].tolist(), first[whole].tolist(), strict=True))


def with_kept_names(model: FittedModel, earlier: FittedModel, kept: dict[int, int]) -> FittedModel:
    """Give the clusters at the places `kept` the generated names of those in the `earlier` one."""
    if not earlier.names:  # as in format 1
        return model
    names, named_at = list(model.names), model.unscaled.centers.copy()
    then = earlier.unscaled.centers if earlier.named_at is None else earlier.named_at
    for now, before in kept.items():
        names[now], named_at[now] = earlier.generated_names[before], then[before]
    taken = {names[now] for now in kept}
    for c, cluster in enumerate(model.ids.tolist()):
        if c not in kept and names[c] in taken:
            names[c] += f" (cluster {cluster})"
    return replace(model, names=tuple(names), named_at=named_at)


def outgrown(model: FittedModel) -> list[int]:
    """Return the places of the clusters that have moved far since they were named."""
    if model.named_at is None or not model.baseline:
        return []
    centers, shares = model.unscaled.centers, np.array(model.baseline.shares)
    variance = shares @ (model.spreads**2 + (centers - shares @ centers) ** 2)
    chance = model.spreads**2 / np.maximum(model.baseline.rows * shares, 1)[:, None]
    far = (centers - model.named_at) ** 2 > np.maximum(_FAR**2 * variance, _SURE**2 * chance)
    return [int(c) for c in np.flatnonzero(far[:, variance > 0].any(axis=1))]


def named_here(model: FittedModel, clusters: list[int]) -> FittedModel:
    """Return the model as if these `clusters` had been named where they are now."""
    if model.named_at is None:
        return model
    named_at = model.named_at.copy()
    named_at[clusters] = model.unscaled.centers[clusters]
    return replace(model, named_at=named_at)
