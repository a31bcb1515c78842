"""The names that a team gives to segments, which stay with a cluster from refit to refit.

An id alone cannot carry a name: each model of a run numbers its clusters from 0, and so does a run
with `previous: none`. So a name belongs to a cluster's identity, a digest of its centre in the run
where it first appeared, which is handed on together with its id.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from clustering.results.stored.fitted import FittedModel

GivenNames: TypeAlias = Mapping[str, str]  # by identity; an empty name takes an earlier one back


def identities(model: FittedModel) -> tuple[str, ...]:
    return model.identities or tuple(
        hashlib.sha256(f"{model.name} {cluster}".encode() + center.tobytes()).hexdigest()[:16]
        for cluster, center in zip(model.ids.tolist(), model.centers, strict=True)
    )


def continuing(model: FittedModel, predecessor: FittedModel) -> FittedModel:
    """Give the clusters that carry on the predecessor's ids its identities and given names."""
    before = dict(zip(predecessor.ids.tolist(), identities(predecessor), strict=True))
    carried = tuple(map(before.get, model.ids.tolist(), identities(model)))
    return with_given_names(replace(model, identities=carried), _given(predecessor))


def with_given_names(model: FittedModel, given: GivenNames) -> FittedModel:
    """Return the model with these names in place of those that it has."""
    given = {**_given(model), **given}
    if not given or not model.names:
        return model
    own = [given.get(identity, "") for identity in identities(model)]
    hidden = model.replaced_names or [""] * len(own)
    generated = [old or name for old, name in zip(hidden, model.names, strict=True)]
    pairs = list(zip(own, generated, strict=True))
    return replace(
        model,
        names=tuple(name or old for name, old in pairs),
        replaced_names=tuple(name and old for name, old in pairs) if any(own) else (),
    )


def _given(model: FittedModel) -> GivenNames:
    if not model.replaced_names:
        return {}
    clusters = zip(identities(model), model.names, model.replaced_names, strict=True)
    return {identity: name for identity, name, replaced in clusters if replaced}
