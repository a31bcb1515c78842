"""Names each cluster by what sets it apart."""

import numpy as np

from clustering.arrays import Floats
from clustering.features.moments import Moments
from clustering.results.descriptions.figures import beside, percent
from clustering.results.stored.fitted import FittedModel

_TRAITS, _LONG = 3, 45  # a name whose features are this long gets no further trait
_NOTABLE, _STRIKING = 0.3, 2.0  # in standard deviations of all rows
_LESSER = 0.5  # of a cluster's strongest trait, below which another is left out


def departures(profile: Moments) -> Floats:
    """Return how far (k, d) each cluster's mean is from the overall one, in overall deviations."""
    overall = profile.pooled()
    gaps = np.where(profile.weight > 0, profile.mean - overall.mean, 0)
    found: Floats = gaps / np.where(overall.variance > 0, np.sqrt(overall.variance), np.inf)
    return found


def name_clusters(model: FittedModel, profile: Moments) -> tuple[str, ...]:
    apart, spreads = departures(profile), np.sqrt(profile.pooled().variance[0])
    features, owners = model.features, model.decoder.owners
    traits = [_traits(model, *own) for own in zip(apart, profile.mean, strict=True)]
    alike: dict[frozenset[str], list[int]] = {}
    for c, own in enumerate(traits):
        alike.setdefault(frozenset(own.values()), []).append(c)
    for group in (group for group in alike.values() if len(group) > 1):
        # Words do not tell these apart, so add the figures in which they differ most.
        for j in np.argsort(-apart[group].std(axis=0))[: 1 if len(group) < 5 else 2]:
            for c in group:
                mean = profile.mean[c, j]
                traits[c][owners[j].name if owners[j].category else features[j]] = (
                    f"{percent(mean)} {features[j]}"
                    if owners[j].category
                    else f"{features[j]} near {beside(mean, spreads[j])}"
                )
    names = [", ".join(own.values()) or "near the average" for own in traits]
    classes = model.classes.to_pylist() if model.classes else [None] * len(names)
    return tuple(
        name if known is None else f"{known}: {name}"
        for name, known in zip(names, classes, strict=True)
    )


def _traits(model: FittedModel, apart: Floats, means: Floats) -> dict[str, str]:
    """Return a phrase for each feature that stands out, and one at most for each category."""
    features, owners = model.decoder.features, model.decoder.owners
    # What a cluster has says more than what it lacks.
    strength = np.where(
        [bool(column.category) for column in owners], np.maximum(apart, -apart / 2), np.abs(apart)
    )
    least = max(_NOTABLE, _LESSER * strength.max())
    traits: dict[str, str] = {}
    for j in np.argsort(-strength, kind="stable"):
        if strength[j] < least or len(traits) == _TRAITS or sum(map(len, traits)) >= _LONG:
            break
        if owners[j].category:
            degree = "less often" if apart[j] < 0 else "mostly" if means[j] > 0.5 else "more often"
            traits.setdefault(owners[j].name, f"{degree} {features[j]}")
        else:
            degree = "very " * int(strength[j] > _STRIKING) + ("high" if apart[j] > 0 else "low")
            traits[features[j]] = f"{degree} {features[j]}"
    return traits
