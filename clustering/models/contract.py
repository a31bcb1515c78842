"""What fitting, selection and results ask of a model. Models and statistics are immutable.

Every model is a `Model`, and is fitted either as `Iterative` or as `Nested`. It may also inherit
`Extrapolating`, `Incremental`, `Limited`, `Density`, `Anchored`, `Partial`, `Voronoi` or
`Exemplars`, each of which turns on one feature. `clustering/registry.py` makes it known to jobs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.errors import InputError
from clustering.models.bounds import Bounds
from clustering.models.categories import Categories
from clustering.models.formula import Contest, Formula

NEGLIGIBLE = 1e-4  # a difference in loss, in its unit, that is not worth a search


class Statistics(Protocol):
    """The sufficient statistics of a model for some rows. Those of two blocks add up."""

    @property
    def count(self) -> Integers:
        """The number of rows (k,) that are labelled with each cluster."""

    @property
    def weight(self) -> Floats:
        """The total row weight (k,) that falls to each cluster."""

    @property
    def objective(self) -> float:
        """The objective as it is published, such as the inertia or the mean log-likelihood."""

    @property
    def loss(self) -> float:
        """The objective, signed so that less is better."""

    @property
    def loss_unit(self) -> float:
        """The scale against which a difference in loss counts as large or small."""

    def __add__(self, other: Self) -> Self: ...


class Limits(Protocol):
    """Limits on the sizes of clusters."""

    def imposed_on(self, model: "Iterative") -> "Limited":
        """Return a start that is like `model`, and whose fit keeps these limits."""


@dataclass(frozen=True)
class Settings:
    """What a model may need to know of the job and of the features, in order to start."""

    resolution: Floats | float = 0.0  # (d,) the least difference that each feature can show
    lone_spread: Floats | float = 0.0  # (d,) for a cluster with too few rows to show its own
    covariance: tuple[str, ...] = ("full",)
    metric: str = "euclidean"
    ridge: float = 0.0  # added to a mixture's variances
    shrink: bool = False  # a mixture's covariances lean on the pooled one where rows are few
    linkage: str = "ward"
    categories: Categories = field(default_factory=Categories)
    limits: Limits | None = None  # for K-means


class Summarizer(Protocol):
    """Anything that a pass runs on each block: a model, or an `Increment`."""

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Any:
        """Return a value that adds over blocks. `bounds` is this fit's cache for this block."""


class Increment(Summarizer, Protocol):
    """Updates the last iteration's statistics by reading only the rows that have changed."""

    def apply(self, changes: Any) -> Statistics | None:
        """Return the new statistics from the summed `changes`, or None if a full pass is needed."""


class Update(NamedTuple):
    """The result of one iteration: the next model, and what the loop must know of the step."""

    model: "Iterative"
    change: float  # what `tol` is compared with
    repaired: bool  # a cluster had no rows, and was placed anew
    monotone: bool = True  # only rounding can make this step raise the loss
    increment: Increment | None = None
    plain: "Iterative | None" = None  # where the step would end, if momentum carries it further


class Assignment(NamedTuple):
    """What a model says about each of the n rows of a block, with the block's statistics."""

    statistics: Any
    labels: Integers  # (n,)
    columns: dict[str, Floats]  # each (n,), published beside the labels
    outlier_score: Floats  # (n,) grows as a row suits the model less
    probabilities: Floats | None = None  # (k, n), where asked for and the model has them


class Model(ABC):
    """A clustering that can label rows, and be stored. To be fitted, it is `Iterative` or `Nested`.

    A model has k clusters over d features. A block of n rows is (d + 1, n), with the weights last.
    """

    name: ClassVar[str]  # as in the registry, in jobs and in stored files
    title: ClassVar[str]  # for the report
    objective_name: ClassVar[str] = "Sum of squared distances"  # for the report

    centers: Floats  # (k, d)

    @abstractmethod
    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        """Label each row of `block`, and give every cluster's probability if asked and able to."""

    @abstractmethod
    def reordered(self, order: Integers) -> Self:
        """Return the same model with its clusters in this `order` (k,)."""

    @abstractmethod
    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        """Return the same model in other units, for labelling rows that are in those units.

        There it has these `centers` (k, d), and each feature is `stretch` (d,) times as long.
        """

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Return the model's own fields of model.json, which must include `centers`."""

    @classmethod
    @abstractmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        """Read the model from a whole model.json. Raise ValueError if it is inconsistent."""

    def labels(self, block: Block) -> Integers:
        """Return each row's cluster (n,)."""
        return self.assign(block).labels

    def summarize(self, block: Block, bounds: Bounds | None = None) -> Statistics:
        """Return the sufficient statistics of `block`. A model may use `bounds` to skip rows."""
        statistics: Statistics = self.assign(block).statistics
        return statistics

    def formula(self) -> Formula:
        """Return how the model labels a row, for SQL and for explaining a label."""
        raise InputError(
            f"A {self.name} model gives no formula for its labels, so it can be neither exported "
            "nor explained. Label the rows with `clustering score`, or with `predict`."
        )

    def convex_parts(self, block: Block) -> tuple[Integers, Integers]:
        """Return each row's part (n,) and each part's cluster (m,), for the test of valleys.

        A model whose clusters may be curved gives the roughly convex parts that they consist of.
        """
        return self.labels(block), np.arange(len(self.centers))

    @property
    def extra_metrics(self) -> dict[str, Any]:
        """The fields that this model adds to metrics.json."""
        return {}

    @classmethod
    def parameter_size(cls, k: int, d: int, rows: int, covariance: Sequence[str]) -> int:
        """Return how many numbers the parameters of one fit to so many `rows` hold at most."""
        return k * d


class Iterative(Model):
    """A model that is fitted for each K from random starts, by repeating summarize and update."""

    @classmethod
    @abstractmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        """Return a start from the rows `seeds` (k, d), or one for each variant of a `Density`."""

    def as_start(self, sample: Block, settings: Settings) -> Self:
        """Turn a previous run's model into a start for a fit with these `settings`."""
        return self

    @abstractmethod
    def update(self, statistics: Any, last_gain: float) -> Update:
        """Do one iteration, given the `statistics` of all rows and the last fall in the loss."""

    @abstractmethod
    def row_losses(self, block: Block) -> Floats:
        """Return the values (n,) whose weighted sum is the loss on `block`."""

    @abstractmethod
    def add_clusters(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        """Add `count` clusters where `block` needs them. If `gently`, the loss must not rise."""

    @abstractmethod
    def drop_clusters(self, block: Block, count: int) -> Self:
        """Remove the `count` clusters whose removal raises the loss on `block` least."""


class Extrapolating(Iterative):
    """An iterative model whose steps can be lengthened by momentum."""

    @abstractmethod
    def extrapolate(self, earlier: Self, share: float, statistics: Any) -> Self | None:
        """Return self + `share` * (self - `earlier`), or None if that is no valid model."""


class Incremental(Iterative):
    """An iterative model that can derive its statistics from those of the last iteration."""

    @abstractmethod
    def increment(self, earlier: Self, statistics: Any) -> Increment | None:
        """Return what updates the `earlier` model's `statistics`, or None if it would not pay."""


class Limited(Iterative):
    """An iterative model whose sizes have limits, which a step meets only as far as it foresees."""

    @abstractmethod
    def miss(self, statistics: Any) -> float:
        """Return the share of the weight by which the sizes miss the limits, or 0 if slight."""

    @abstractmethod
    def mended(self, statistics: Any) -> Self:
        """Return the same centres, set to meet the limits on the rows of these `statistics`.

        Those are this model's, or those of the model that it was updated from.
        """

    @abstractmethod
    def trimmed(self, statistics: Any) -> Statistics:
        """Return the `statistics` without what only a further step would need."""


class Base(NamedTuple):
    """The fine clustering whose clusters are the leaves of a `Nested` model's tree."""

    model: Model
    refine: bool  # iterate it on all rows; otherwise it stays put, and one pass summarizes them


class Nested(Model):
    """A model for which one fit serves every K: a base model's m clusters are joined into a tree.

    Fitting calls `base` with the sample, takes the base to all rows, and then calls `cuts`. The
    `whole` argument of both says whether the sample is the whole table.
    """

    tree: Floats  # (m - 1, 4) in SciPy's linkage format
    owners: Integers  # (m,) each leaf's cluster
    linkage: str  # the name of the rule that joined the leaves

    @classmethod
    @abstractmethod
    def base(
        cls, sample: Block, whole: bool, ks: Sequence[int], settings: Settings, seed: int
    ) -> Base:
        """Fit a base model to the `sample`, with enough clusters for the least of `ks` or more."""

    @classmethod
    @abstractmethod
    def cuts(
        cls,
        base: Model,
        statistics: Any,
        sample: Block,
        whole: bool,
        ks: Sequence[int],
        settings: Settings,
    ) -> list[Self]:
        """Build the tree from the `base` and its `statistics` on all rows, and cut it at `ks`."""

    @abstractmethod
    def statistics_from(self, statistics: Any) -> Statistics:
        """Return this cut's statistics for the rows that gave the base these `statistics`."""

    @property
    def clearance(self) -> float | None:
        """The narrowest gap between clusters over the widest within one, if the tree shows it."""
        return None

    @property
    def own_base(self) -> Base | None:
        """The base from which a refit to resampled rows starts, if it does not start afresh."""
        return None

    def on_base(self, base: Model) -> Self:
        """Return the same cut of the same tree, once its `own_base` has moved to this `base`."""
        raise NotImplementedError

    @property
    def natural_k(self) -> int | None:
        """The number of groups that the tree shows by itself, if it has a rule for that."""
        return None


class Density(Model):
    """A model whose objective is a mean log-likelihood, so that BIC, AIC and ICL apply.

    Its `assign` gives the columns `probability` and `log_density`.
    """

    objective_name: ClassVar[str] = "Mean log-likelihood"

    @property
    @abstractmethod
    def free_parameters(self) -> int:
        """The number of parameters that the information criteria charge for."""

    @property
    @abstractmethod
    def variant(self) -> str:
        """The covariance type, which tells apart the fits of one model and K in a sweep."""


class Anchored(Model):
    """A model that ties clusters to known classes. It is given blocks that hold the classes."""

    anchors: tuple[int, ...]  # each cluster's class or -1; empty if no class is known


class Partial(Model):
    """A model that fits and labels a row by the values that it has. Its blocks may hold NaN.

    Every row has some value. Seeds have no gaps.
    """

    @abstractmethod
    def completed(self, block: Block, random: np.random.Generator) -> Block:
        """Return `block` with a plausible draw in each gap, spread as the row's cluster is.

        A block without gaps is returned itself, and nothing is drawn.
        """


class Voronoi(Model):
    """A model in which a row belongs to the nearest centre, so that a map can draw its cells."""

    def formula(self) -> Formula:
        return Formula.of(Contest.nearest(self.centers))


class Exemplars(Model):
    """A model whose centres are rows of the table, which are then published with their ids."""


def anchors_of(model: Model) -> tuple[int, ...]:
    """Return each cluster's known class or -1, or nothing if the model knows no classes."""
    return model.anchors if isinstance(model, Anchored) else ()


@dataclass(frozen=True)
class CostStatistics:
    """The statistics of a model whose loss is a weighted sum of costs, one for each row."""

    count: Integers  # (k,)
    weight: Floats  # (k,)
    error: Floats  # (k,) weighted

    @staticmethod
    def of(labels: Integers, weights: Floats, losses: Floats, k: int) -> "CostStatistics":
        """Add up the rows' `weights` (n,) and `losses` (n,) by their `labels` (n,)."""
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
