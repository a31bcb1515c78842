"""What fitting, selection and results ask of a model. Models and statistics are immutable."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.models.bounds import Bounds
from clustering.models.categories import Categories
from clustering.models.projection import project_between

NEGLIGIBLE = 1e-4  # a difference in loss, in its unit, that is not worth a search


class Statistics(Protocol):
    """What rows tell a model. Statistics add, so blocks can be anywhere."""

    @property
    def count(self) -> Integers:
        """(k,) rows labelled with each cluster."""

    @property
    def weight(self) -> Floats:
        """(k,) weight that falls to each cluster."""

    @property
    def objective(self) -> float:
        """As published."""

    @property
    def loss(self) -> float:
        """The objective, signed so that less is better."""

    @property
    def loss_unit(self) -> float:
        """What a difference in loss is measured against."""

    def __add__(self, other: Self) -> Self: ...


@dataclass(frozen=True)
class Settings:
    """What a model may need, beyond seeds and rows, to start."""

    resolution: Floats | float = 0.0  # (d,) the least difference that each feature can show
    lone_spread: Floats | float = 0.0  # (d,) for a cluster with too few rows to show its own
    covariance: tuple[str, ...] = ("full",)
    metric: str = "euclidean"
    ridge: float = 0.0  # added to a mixture's variances
    linkage: str = "ward"
    categories: Categories = field(default_factory=Categories)


class Summarizer(Protocol):
    def summarize(self, block: Block, bounds: Bounds | None = None) -> Any:
        """What it returns adds over blocks. The `bounds` is what the fit left on this one."""


class Increment(Summarizer, Protocol):
    """Reads only what has changed since the statistics of the model before."""

    def apply(self, changes: Any) -> Statistics | None:
        """None if the rows must be counted anew."""


class Update(NamedTuple):
    model: "Iterative"
    change: float  # what `tol` is compared with
    repaired: bool  # a cluster had no rows, and was placed anew
    increment: Increment | None = None
    plain: "Iterative | None" = None  # where the step would end, if momentum carries it further


class Assignment(NamedTuple):
    statistics: Any
    labels: Integers  # (n,)
    columns: dict[str, Floats]  # each (n,), published beside the labels
    outlier_score: Floats  # (n,) grows as a row suits the model less
    probabilities: Floats | None = None  # (k, n), where asked for and the model has them


class Model(ABC):
    """What can be chosen, stored and used to label rows."""

    name: ClassVar[str]
    likelihood: ClassVar[bool] = False  # the objective is a mean log-likelihood
    takes_classes: ClassVar[bool] = False
    real_rows: ClassVar[bool] = False  # its centres are rows of the table

    centers: Floats  # (k, d)

    @property
    def variant(self) -> str | None:
        """What sets this model apart from others of its name and K in one sweep."""
        return None

    @property
    def free_parameters(self) -> int:
        return self.centers.size

    @property
    def spherical(self) -> bool:
        """Whether rows and centres have length 1, so that distances follow cosines."""
        return False

    @property
    def voronoi(self) -> bool:
        """Whether a row belongs to the centre that is nearest as the crow flies."""
        return False

    @property
    def clearance(self) -> float | None:
        """The narrowest gap between clusters over the widest within one, where it is known."""
        return None

    @property
    def classes(self) -> tuple[int, ...]:
        """Each cluster's known class or -1, if any has one."""
        return ()

    @property
    def remarks(self) -> dict[str, Any]:
        """For the metrics."""
        return {}

    @classmethod
    def numbers(cls, k: int, d: int, covariance: Sequence[str]) -> int:
        """How many one restart holds, in all its variants' parameters."""
        return k * d

    @abstractmethod
    def assign(self, block: Block, probabilities: bool = False) -> Assignment: ...

    def labels(self, block: Block) -> Integers:
        return self.assign(block).labels

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Statistics:
        statistics: Statistics = self.assign(block).statistics
        return statistics

    def project(self, rows: Floats, a: int, b: int) -> tuple[Floats, Floats]:
        """How far each of `rows` (d, n) is from centre a (0) towards b (1), and how far aside."""
        return project_between(rows, self.centers[a], self.centers[b], self.spherical)

    @abstractmethod
    def reordered(self, order: Integers) -> Self: ...

    @abstractmethod
    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        """For labelling in other units, where it has these centres and lengths `stretch` (d,)."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_json(cls, document: dict[str, Any]) -> Self: ...


class Iterative(Model):
    """What is fitted from random starts, step by step."""

    default_tol: ClassVar[float] = 1e-4

    @property
    def monotone(self) -> bool:
        """Whether a step that raises the loss ends the fit."""
        return True

    @classmethod
    @abstractmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        """One start for each variant, from `seeds` (k, d)."""

    @abstractmethod
    def as_start(self, sample: Block, settings: Settings) -> Self:
        """A stored model as a start, to be fitted under these `settings`."""

    @abstractmethod
    def update(self, statistics: Any, last_gain: float) -> Update:
        """One iteration. `last_gain` is the fall in loss that the one before it made."""

    def extrapolate(self, earlier: Self, share: float, statistics: Any) -> Self | None:
        """Further on by a `share` of the way from `earlier`, if the model can go there."""
        return None

    def increment(self, earlier: Self, statistics: Any) -> Increment | None:
        """A quicker way to its statistics than `summarize`, from those of the `earlier` model."""
        return None

    @abstractmethod
    def row_losses(self, block: Block) -> Floats:
        """(n,) values whose weighted sum is the loss."""

    @abstractmethod
    def add_clusters(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        """With `count` more clusters, placed by `block`; `gently`, at no higher loss."""

    @abstractmethod
    def drop_clusters(self, block: Block, count: int) -> Self:
        """Without the `count` clusters that `block` misses least."""


@dataclass(frozen=True)
class CostStatistics:
    """The statistics of a model whose loss is a sum over rows."""

    count: Integers  # (k,)
    weight: Floats  # (k,)
    error: Floats  # (k,) weighted

    @staticmethod
    def of(labels: Integers, weights: Floats, losses: Floats, k: int) -> "CostStatistics":
        sums: Any = [np.bincount(labels, values, k) for values in (None, weights, weights * losses)]
        return CostStatistics(*sums)

    def __add__(self, other: Any) -> "CostStatistics":
        return CostStatistics(
            self.count + other.count, self.weight + other.weight, self.error + other.error
        )

    @cached_property
    def objective(self) -> float:
        return float(self.error.sum())

    @property
    def loss(self) -> float:
        return self.objective

    @property
    def loss_unit(self) -> float:
        return self.objective
