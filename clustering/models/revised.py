"""A model whose clusters the user has merged or split: parts, and a map from parts to clusters.

The clusters of the model as it was fitted are the first parts. A split adds one, by a second
decision among the rows of one part, and a merge only edits the map. So neither moves a row of any
other cluster.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from clustering.arrays import Block, Floats, Integers, classless
from clustering.models.contract import (
    Anchored,
    Assignment,
    CostStatistics,
    Density,
    Iterative,
    Model,
    Nested,
    Partial,
    Settings,
    anchors_of,
)
from clustering.models.formula import Formula
from clustering.models.kmeans.priced import STORED_AS_PRICED, Priced
from clustering.registry import model_class

_STORED_AS = "revised"  # so that no reader takes the centres for those of the base


@dataclass(frozen=True)
class Split:
    """Those rows of a `part` that fall to the second cluster of `halves` are a new part."""

    part: int
    halves: Iterative


@dataclass(frozen=True)
class Part:
    """One part of a revised model."""

    model: "Revised"
    place: int

    def rows(self, block: Block) -> Block:
        """Return the rows of `block` that fall to the part, without their known classes."""
        inside = self.model.parts(block).labels == self.place
        return classless(block, self.model.centers.shape[1]).compress(inside, axis=1)


@dataclass(frozen=True)
class Revised(Partial):
    """The m clusters of a `base` and one more part for each of s `splits`, in k clusters."""

    base: Partial
    splits: tuple[Split, ...]  # in order, since one may divide the part that another has added
    owners: Integers  # (m + s,) each part's cluster
    centers: Floats  # (k, d) the means of the clusters' parts. They decide no label

    @staticmethod
    def of(model: Partial) -> "Revised":
        """Return the `model` in the form that can be revised, with the clusters that it has."""
        if isinstance(model, Revised):
            return model
        kind = _RevisedMixture if isinstance(model, Density) else _RevisedCenters
        return kind(model, (), np.arange(len(model.centers), dtype=np.int32), model.centers)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.base.title

    @property
    def extra_metrics(self) -> dict[str, Any]:
        return self.base.extra_metrics

    @property
    def part_centers(self) -> Floats:
        """The centres (m + s, d) of the parts."""
        centers = list(self.base.centers)
        for split in self.splits:
            centers[split.part], second = split.halves.centers
            centers.append(second)
        return np.array(centers)

    def apart(self) -> Self:
        """Return the model in which each part is a cluster."""
        centers = self.part_centers
        return replace(self, owners=np.arange(len(centers), dtype=np.int32), centers=centers)

    def on_base(self, base: Model, refit: Callable[[Part, Iterative], Iterative]) -> Self:
        """Return the model on a `base` that has moved, with each split's halves `refit` in turn."""
        assert isinstance(base, Partial)
        model = replace(self, base=base, splits=())
        for split in self.splits:
            halves = refit(Part(model, split.part), split.halves)
            model = replace(model, splits=(*model.splits, Split(split.part, halves)))
        return model

    def grouped(self, owners: Integers, weight: Floats) -> Self:
        """Return the model whose parts, which have this `weight`, belong to `owners` (m + s,)."""
        shares = (owners == np.arange(owners.max() + 1)[:, None]) * (weight + 1e-300)
        shares /= shares.sum(axis=1, keepdims=True)
        return replace(self, owners=owners.astype(np.int32), centers=shares @ self.part_centers)

    def statistics_from(self, statistics: Any) -> Any:
        """Return this model's statistics, from those of the model `apart` on the same rows."""
        count, weight = (np.bincount(self.owners, x) for x in (statistics.count, statistics.weight))
        return replace(statistics, count=count.astype(int), weight=weight)

    def parts(self, block: Block) -> Assignment:
        """Label each row of `block` with its part. The statistics are those of the base."""
        rows = classless(block, self.centers.shape[1])
        found = self.base.assign(block, probabilities=True)
        for place, split in enumerate(self.splits, len(self.base.centers)):
            halves, inside = split.halves.assign(rows, True), found.labels == split.part
            found.labels[inside & (halves.labels == 1)] = place
            found = self._divided(found, halves, split.part, inside)
        return found

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        found, rows = self.parts(block), classless(block, self.centers.shape[1])
        found = found._replace(labels=self.owners[found.labels])
        return self._by_cluster(found, rows, probabilities)

    @abstractmethod
    def _divided(self, found: Assignment, halves: Assignment, part: int, inside: Any) -> Assignment:
        """Bring what was `found` up to date for a split of the `part`, whose rows are `inside`."""

    @abstractmethod
    def _by_cluster(self, found: Assignment, rows: Block, probabilities: bool) -> Assignment:
        """Return the clusters' assignment from the parts', whose labels are already clusters."""

    def completed(self, block: Block, random: np.random.Generator) -> Block:
        return self.base.completed(block, random)

    def formula(self) -> Formula:
        splits = tuple((split.part, split.halves.formula().first) for split in self.splits)
        return Formula(self.base.formula().first, self.owners, splits)

    def reordered(self, order: Integers) -> Self:
        owners = np.argsort(order).astype(np.int32)[self.owners]
        return replace(self, owners=owners, centers=self.centers[order])

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        def moved(model: Any) -> Any:
            return model.rescaled((model.centers - self.centers[0]) * stretch + centers[0], stretch)

        splits = tuple(Split(split.part, moved(split.halves)) for split in self.splits)
        return replace(self, base=moved(self.base), splits=splits, centers=centers)

    def to_json(self) -> dict[str, Any]:
        return {
            "model": _STORED_AS,
            "centers": self.centers.tolist(),
            "base": _named_json(self.base),
            "splits": [{"part": split.part, **_named_json(split.halves)} for split in self.splits],
            "owners": self.owners.tolist(),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        base, *halves = map(model_from_json, [document["base"], *document["splits"]])
        parts, (m, d) = [int(split["part"]) for split in document["splits"]], base.centers.shape
        owners, centers = (
            np.array(document["owners"], np.int32),
            np.array(document["centers"], float),
        )
        if not isinstance(base, Partial) or centers.shape[1:] != (d,):
            raise ValueError("the base does not match the centres")
        for place, (part, own) in enumerate(zip(parts, halves, strict=True), m):
            if not (
                isinstance(own, Iterative) and 0 <= part < place and own.centers.shape == (2, d)
            ):
                raise ValueError("a split does not divide an earlier part in two")
        if owners.shape != (m + len(parts),) or set(owners.tolist()) != set(range(len(centers))):
            raise ValueError("the parts' owners are not the clusters")
        splits = tuple(map(Split, parts, cast(list[Iterative], halves)))
        model = replace(Revised.of(base), splits=splits, owners=owners, centers=centers)
        if not np.isfinite(model.part_centers).all():
            raise ValueError("a part has no centre")
        return cast(Self, model)


class _RevisedCenters(Revised):
    """Revised K-means. A row's distance is from the centre of its part."""

    def _divided(self, found: Assignment, halves: Assignment, part: int, inside: Any) -> Assignment:
        return found._replace(
            outlier_score=np.where(inside, halves.outlier_score, found.outlier_score)
        )

    def _by_cluster(self, found: Assignment, rows: Block, probabilities: bool) -> Assignment:
        distances = found.outlier_score
        # A distance is stretched to make up for the row's gaps, and the objective is not.
        squares = distances**2 * (1 - np.isnan(rows[:-1]).mean(axis=0))
        costs = CostStatistics.of(found.labels, rows[-1], squares, len(self.centers))
        return Assignment(costs, found.labels, {"distance": distances}, distances)


class _RevisedMixture(Revised, Density, Anchored):
    """A revised mixture. It has its base's density, and a cluster has its parts' probabilities."""

    @property
    def free_parameters(self) -> int:
        return cast(Density, self.base).free_parameters

    @property
    def variant(self) -> str:
        return cast(Density, self.base).variant

    @property
    def anchors(self) -> tuple[int, ...]:  # type: ignore[override]
        if not (parts := list(anchors_of(self.base))):
            return ()
        for split in self.splits:
            parts.append(parts[split.part])
        np.maximum.at(classes := np.full(len(self.centers), -1), self.owners, parts)
        return tuple(classes.tolist())

    def _divided(self, found: Assignment, halves: Assignment, part: int, inside: Any) -> Assignment:
        assert found.probabilities is not None
        sides = halves.probabilities
        if sides is None:  # a plain border divides the part
            sides = (halves.labels == np.arange(2)[:, None]).astype(found.probabilities.dtype)
        first, second = found.probabilities[part] * sides
        shares = np.vstack([found.probabilities, second])
        shares[part] = first
        return found._replace(probabilities=shares)

    def _by_cluster(self, found: Assignment, rows: Block, probabilities: bool) -> Assignment:
        k, labels = len(self.centers), found.labels
        members = (self.owners == np.arange(k)[:, None]).astype(rows.dtype)
        shares = np.minimum(members @ found.probabilities, 1)
        count, weight = np.bincount(labels, minlength=k), np.bincount(labels, rows[-1], k)
        return found._replace(
            statistics=replace(found.statistics, count=count, weight=weight),
            columns=found.columns | {"probability": shares[labels, np.arange(len(labels))]},
            probabilities=shares if probabilities else None,
        )


def moving_parts(model: Model) -> Iterative:
    """Return the model whose centres move when this one is fitted on."""
    if isinstance(model, Revised):
        return moving_parts(model.base)
    parts = model.own_base.model if isinstance(model, Nested) and model.own_base else model
    assert isinstance(parts, Iterative)
    return parts


def with_settings(model: Model, block: Block, settings: Settings) -> Model:
    """Give a stored `model` back what only fitting needs, such as floors and limits."""
    if isinstance(model, Revised):
        base, unlimited = with_settings(model.base, block, settings), replace(settings, limits=None)
        return model.on_base(base, lambda part, halves: halves.as_start(block, unlimited))
    if isinstance(model, Nested) and model.own_base:
        return model.on_base(with_settings(model.own_base.model, block, settings))
    return model.as_start(block, settings) if isinstance(model, Iterative) else model


def _named_json(model: Model) -> dict[str, Any]:
    """Return the model's own fields of model.json, with its name."""
    return {"model": model.name, **model.to_json()}


def model_from_json(document: dict[str, Any]) -> Model:
    """Read any model, revised or not, from its own fields of model.json and its name."""
    name = document["model"]
    if name == _STORED_AS:
        return Revised.from_json(document)
    return (Priced if name == STORED_AS_PRICED else model_class(name)).from_json(document)
