"""What fitting, selection and results ask of a model. Models and statistics are immutable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers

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


class Update(NamedTuple):
    model: "Model"
    change: float  # what `tol` is compared with
    repaired: bool  # a cluster had no rows, and was placed anew


class Assignment(NamedTuple):
    statistics: Any
    labels: Integers  # (n,)
    columns: dict[str, Floats]  # each (n,), published beside the labels
    remoteness: Floats  # (n,) grows as a row suits the model less
    probabilities: Floats | None = None  # (k, n), where asked for and the model has them


class Model(Protocol):
    name: ClassVar[str]
    default_tol: ClassVar[float]
    likelihood: ClassVar[bool]  # the objective is a mean log-likelihood

    @property
    def centers(self) -> Floats:
        """(k, d)"""

    @property
    def variant(self) -> str | None:
        """What sets this model apart from others of its name and K in one sweep."""

    @property
    def free_parameters(self) -> int: ...

    @property
    def monotone(self) -> bool:
        """Whether only rounding or a repair can make an update raise the loss."""

    @classmethod
    def numbers(cls, k: int, d: int, covariance: Sequence[str]) -> int:
        """How many one restart holds, in all its variants' parameters."""

    @classmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        """One start for each variant, from `seeds` (k, d)."""

    def under(self, settings: Settings) -> Self:
        """A stored model as a start, to be fitted under these `settings`."""

    def summarize(self, block: Block) -> Statistics: ...

    def update(self, statistics: Any, last_gain: float) -> Update:
        """One iteration. `last_gain` is the fall in loss that the one before it made."""

    def assign(self, block: Block, probabilities: bool = False) -> Assignment: ...

    def row_losses(self, block: Block) -> Floats:
        """(n,) values whose weighted sum is the loss."""

    def grown(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        """With `count` more clusters, placed by `block`; `gently`, at no higher loss."""

    def shrunk(self, block: Block, count: int) -> Self:
        """Without the `count` clusters that `block` misses least."""

    def way(self, rows: Floats, a: int, b: int) -> tuple[Floats, Floats]:
        """How far each of `rows` (d, n) is from centre a (0) towards b (1), and how far aside."""

    def reordered(self, order: Integers) -> Self: ...

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        """For labelling in other units, where it has these centres and lengths `stretch` (d,)."""

    def to_json(self) -> dict[str, Any]: ...

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self: ...
