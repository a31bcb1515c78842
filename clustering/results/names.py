"""Names each cluster by what sets it apart."""

from collections.abc import Sequence

import numpy as np

from clustering.arrays import Floats
from clustering.features.moments import Moments
from clustering.figures import beside

_TRAITS, _LONG = 3, 45  # a name whose features are this long gets no further trait
_NOTABLE, _STRIKING = 0.3, 2.0  # in standard deviations of all rows
_LESSER = 0.5  # of a cluster's strongest trait, below which another is left out


def departures(profile: Moments) -> Floats:
    """(k, d) how far each cluster's mean is from the overall one, in overall deviations."""
    overall = profile.pooled()
    gaps = np.where(profile.weight > 0, profile.mean - overall.mean, 0)
    found: Floats = gaps / np.where(overall.variance > 0, np.sqrt(overall.variance), np.inf)
    return found


def name_clusters(features: Sequence[str], profile: Moments) -> tuple[str, ...]:
    apart, spreads = departures(profile), np.sqrt(profile.pooled().variance[0])
    traits = [_traits(features, own) for own in apart]
    alike: dict[frozenset[str], list[int]] = {}
    for c, own in enumerate(traits):
        alike.setdefault(frozenset(own.values()), []).append(c)
    for group in (group for group in alike.values() if len(group) > 1):
        # Words do not tell these apart, so add the figures in which they differ most.
        for j in np.argsort(-apart[group].std(axis=0))[: 1 if len(group) < 5 else 2]:
            for c in group:
                traits[c][j] = f"{features[j]} near {beside(profile.mean[c, j], spreads[j])}"
    return tuple(", ".join(own.values()) or "near the average" for own in traits)


def _traits(features: Sequence[str], apart: Floats) -> dict[int, str]:
    strongest = np.argsort(-np.abs(apart), kind="stable")[:_TRAITS]
    least = max(_NOTABLE, _LESSER * abs(apart[strongest[0]]))
    traits: dict[int, str] = {}
    for j in strongest:
        if abs(apart[j]) >= least and sum(len(features[i]) for i in traits) < _LONG:
            degree = "very " * int(abs(apart[j]) > _STRIKING) + ("high" if apart[j] > 0 else "low")
            traits[j] = f"{degree} {features[j]}"
    return traits
