"""Names each cluster by what sets it apart from all rows, and from the clusters most like it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from clustering.arrays import Floats
from clustering.features.moments import Moments
from clustering.results.descriptions.facts import Facts
from clustering.results.descriptions.figures import as_date, beside, percent
from clustering.results.stored.fitted import FittedModel

_TRAITS, _LONG = 3, 45  # a name whose features are this long gets no further trait
_ROUNDS = 3  # each of which may add a trait that tells a cluster from others
_NOTABLE, _STRIKING = 0.3, 2.0  # in standard deviations of all rows
_LESSER = 0.5  # of a cluster's strongest trait, below which another is left out
_ECHO = 1.0  # in deviations; a feature this near to the first of its fact adds nothing to that

Traits = dict[str, tuple[int, str]]  # the feature's place and the phrase, by number or category


@np.errstate(invalid="ignore")  # a described column's variance may overflow
def departures(profile: Moments, overall: Moments) -> Floats:
    """Return how far (k, d) each cluster's mean is from the `overall` one, in its deviations."""
    gaps = np.where(profile.weight > 0, profile.mean - overall.mean, 0)
    gaps /= np.where(overall.variance > 0, np.sqrt(overall.variance), np.inf)
    return gaps


def name_clusters(
    model: FittedModel, profile: Moments, facts: Facts, words: Sequence[str] = ()
) -> tuple[str, ...]:
    """Return a name for each cluster. No two are the same, and none states one of `facts` twice.

    A cluster that has telling `words` is called by those, and not by its features.
    """
    wording, ids = _Wording(model, profile, facts), model.ids.tolist()
    traits = [wording.traits(c) for c in range(len(ids))]
    for _ in range(_ROUNDS):
        for group in list(_confusable(traits)):
            wording.tell_apart({c: traits[c] for c in group})
    # The elements of a list mean nothing to a reader, so only the list is named.
    lists = " and ".join(column.name for column in model.decoder.columns if column.width)
    names = [
        called
        or ", ".join(text for _, text in own.values())
        or (f"{lists} group {cluster}" if lists else "near the average")
        for cluster, own, called in zip(ids, traits, words or [""] * len(ids), strict=True)
    ]
    if model.classes:
        pairs = zip(names, model.classes.to_pylist(), strict=True)
        names = [name if known is None else f"{known}: {name}" for name, known in pairs]
    uses = Counter(names)
    return tuple(
        name if uses[name] == 1 else f"{name} (cluster {cluster})"
        for name, cluster in zip(names, ids, strict=True)
    )


def _confusable(traits: list[Traits]) -> Iterator[list[int]]:
    """Yield the clusters that have the same traits, or else a cluster and one that adds to its."""
    alike: dict[frozenset[tuple[int, str]], list[int]] = {}
    for c, own in enumerate(traits):
        alike.setdefault(frozenset(own.values()), []).append(c)
    for phrases, group in alike.items():
        if len(group) > 1:
            yield group
            continue
        for size in range(1, len(phrases)):
            for some in combinations(phrases, size):
                if len(shorter := alike.get(frozenset(some), [])) == 1:
                    yield shorter + group


class _Wording:
    """Puts one model's profile into words. Clusters c and features j are given by their places."""

    def __init__(self, model: FittedModel, profile: Moments, facts: Facts) -> None:
        overall, owners = profile.pooled(), model.decoder.owners
        self.means, self.apart = profile.mean, departures(profile, overall)
        self.spreads, self.features = np.sqrt(overall.variance[0]), model.features
        self.is_level = np.array([bool(column.category) for column in owners])
        self.is_date = [column.is_date for column in owners]
        # A name has one phrase at most for each category.
        self.topics = [column.name for column in owners]
        in_list = np.array([bool(column.width) for column in owners])
        first = facts.sign * self.apart[:, facts.first]
        echoes = (first * np.sign(self.apart) >= _NOTABLE) | (np.abs(self.apart - first) < _ECHO)
        self.silent = in_list | (echoes & (facts.first != np.arange(len(owners))))  # (k, d)
        # Where a list may be what parts two clusters, a trifle must not stand in for it.
        self.trifle = _NOTABLE if in_list.any() else 0

    def traits(self, c: int) -> Traits:
        """Return the features in which a cluster stands out most."""
        apart = np.where(self.silent[c], 0, self.apart[c])
        # What a cluster has says more than what it lacks.
        strength = np.where(self.is_level, np.maximum(apart, -apart / 2), np.abs(apart))
        notable = np.flatnonzero(strength >= max(_NOTABLE, _LESSER * strength.max()))
        traits: Traits = {}
        for j in notable[np.argsort(-strength[notable], kind="stable")].tolist():
            if len(traits) == _TRAITS or sum(map(len, traits)) >= _LONG:
                break
            traits.setdefault(self.topics[j], (j, self._word(c, j)))
        return traits

    def tell_apart(self, group: dict[int, Traits]) -> None:
        """Give the `group` a phrase for the feature in which its clusters differ most."""
        shortest, *_, longest = sorted((set(own.values()) for own in group.values()), key=len)
        if not shortest <= longest:  # an earlier change has parted them
            return
        difference = self.apart[list(group)].std(axis=0)
        difference[self.silent[list(group)].all(axis=0)] = 0
        extra = [j for j, _ in sorted(longest - shortest)]
        if extra and difference[extra].max() > _LESSER * difference.max():
            j = extra[int(difference[extra].argmax())]  # so that only the shorter name grows
        else:
            difference[[j for j, text in shortest if text == self._figure(min(group), j)]] = 0
            j = int(difference.argmax())
        if difference[j] <= self.trifle:
            return
        phrases = [self._word(c, j) for c in group]
        if len(set(phrases)) < len(group):
            phrases = [self._figure(c, j) for c in group]
        for traits, phrase in zip(group.values(), phrases, strict=True):
            traits[self.topics[j]] = j, phrase

    def _word(self, c: int, j: int) -> str:
        apart, feature = self.apart[c, j], self.features[j]
        if abs(apart) < _NOTABLE:
            return self._figure(c, j) if self.is_level[j] else f"average {feature}"
        if self.is_level[j]:
            more = "mostly" if self.means[c, j] > 0.5 else "more often"
            return f"{'less often' if apart < 0 else more} {feature}"
        low, high = ("early", "late") if self.is_date[j] else ("low", "high")
        return f"{'very ' * int(abs(apart) > _STRIKING)}{high if apart > 0 else low} {feature}"

    def _figure(self, c: int, j: int) -> str:
        mean, feature = self.means[c, j], self.features[j]
        if self.is_level[j]:
            return f"{percent(mean)} {feature}"
        return (
            f"{feature} near {as_date(mean) if self.is_date[j] else beside(mean, self.spreads[j])}"
        )
