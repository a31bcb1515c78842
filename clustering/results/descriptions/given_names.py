"""The names that a team gives to segments, which stay with a cluster from refit to refit.

An id alone cannot carry a name: each model of a run numbers its clusters from 0, and so does a run
with `previous: none`. So a name belongs to a cluster's identity, a digest of its centre in the run
where it first appeared, which is handed on together with its id. No two models of a run share one.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from clustering.results.descriptions.continuity import predecessor_of
from clustering.results.stored.fitted import FittedModel

GivenNames: TypeAlias = Mapping[str, str]  # by identity; an empty name takes an earlier one back


def identities(model: FittedModel) -> tuple[str, ...]:
    return model.identities or tuple(
        _digest(f"{model.name} {cluster}".encode() + center.tobytes())
        for cluster, center in zip(model.ids.tolist(), model.centers, strict=True)
    )


def continuing(
    models: Sequence[FittedModel], previous: Mapping[str, FittedModel]
) -> list[FittedModel]:
    """Give the clusters that carry on `previous` ids the identities and given names of those.

    Where two models carry on one cluster, both take its name. One that the previous run had keeps
    its identity, and the other gets a new one, so that each can be renamed alone.
    """
    continued, taken = {model.name: model for model in models}, set[str]()
    for model in sorted(models, key=lambda model: model.name not in previous):
        if predecessor := predecessor_of(model.name, previous):
            before = dict(zip(predecessor.ids.tolist(), identities(predecessor), strict=True))
            carried = tuple(map(before.get, model.ids.tolist(), identities(model)))
            own = [_digest(f"{model.name} {i}".encode()) if i in taken else i for i in carried]
            named = with_given_names(replace(model, identities=carried), _given(predecessor))
            continued[model.name] = replace(named, identities=tuple(own))
            taken.update(own)
    return list(continued.values())


def with_given_names(model: FittedModel, given: GivenNames) -> FittedModel:
    """Return the model with these names in place of those that it has."""
    given = {**_given(model), **given}
    if not given or not model.names:
        return model
    own = [given.get(identity, "") for identity in identities(model)]
    pairs = list(zip(own, model.generated_names, strict=True))
    return replace(
        model,
        names=tuple(name or old for name, old in pairs),
        replaced_names=tuple(name and old for name, old in pairs) if any(own) else (),
    )


def names_in_use(models: Iterable[FittedModel]) -> list[str]:
    """Return those of the models' names that were given, and not generated."""
    return sorted({name for model in models for name in _given(model).values()})


def _given(model: FittedModel) -> GivenNames:
    if not model.replaced_names:
        return {}
    clusters = zip(identities(model), model.names, model.replaced_names, strict=True)
    return {identity: name for identity, name, replaced in clusters if replaced}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
