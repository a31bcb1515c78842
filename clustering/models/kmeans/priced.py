"""K-means whose clusters' sizes are kept within limits (Bradley, Bennett and Demiriz, 2000).

Each cluster has a price, which is added to every squared distance from it. At the right prices, the
cheapest cluster of each row gives the best labels that meet the limits (Aurenhammer, Hoffmann and
Aronov, 1998), so a row is labelled on its own, in training as in scoring.

A pass brings back the exact sizes, and a sample of the rows that are near a border. A step moves
the centres, and finds the prices at which enough of those rows change sides. What the sample gets
wrong shows in the next pass's sizes, and shrinks with the steps.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers, classless
from clustering.models.bounds import Bounds
from clustering.models.contract import Iterative, Limited, Settings, Update
from clustering.models.formula import Contest, Formula
from clustering.models.kmeans.border import border_rows, draw_border
from clustering.models.kmeans.model import KMeans
from clustering.models.kmeans.prices import balanced_prices, distinct, outside
from clustering.models.kmeans.statistics import KMeansStatistics
from clustering.models.priority import Drawn

STORED_AS_PRICED = "priced"  # in model.json, so that a reader that knows no prices refuses it
TOLERANCE = 0.001  # of the weight, by which a size may miss its limits without a warning

_SLIGHT = 0.001  # of an equal share: a miss that is not worth a pass
_SETBACKS = 2  # steps that may raise the loss, which is only an estimate until the limits are met
_PENALTY = 10  # so that a fit which misses its limits by 1% of the weight counts as 10% worse


@dataclass(frozen=True)
class SizeLimits:
    """The `least` and the `most` share of the weight that a cluster may have.

    A limit that K clusters cannot meet stands for 1 / K.
    """

    least: float = 0.0
    most: float = 1.0

    def misses(self, sizes: Floats) -> Floats:
        """Return the share of all `sizes` (k,) by which each is outside the limits."""
        shares, equal = sizes / sizes.sum(), 1 / len(sizes)
        return outside(shares, (min(self.least, equal), max(self.most, equal)))

    def aims(self, statistics: KMeansStatistics, inset: float) -> tuple[float, float]:
        """Return the least and the most weight, `inset` of an equal share within the limits.

        They are whole numbers if each row weighs 1, so that no row needs to be shared.
        """
        total = float(statistics.weight.sum())
        equal = total / len(statistics.weight)
        least = self.least and self.least * total + inset * equal
        most = self.most * total - inset * equal
        if not np.array_equal(statistics.weight, statistics.count):
            return min(least, equal), max(most, equal)
        least, most = math.ceil(round(least, 6)), math.floor(round(most, 6))
        return float(min(least, math.floor(equal))), float(max(most, math.ceil(equal)))

    def imposed_on(self, model: Iterative) -> "Priced":
        """Return a start at the centres of a K-means `model`, with any prices that it has."""
        assert isinstance(model, KMeans)
        prices = model.prices if isinstance(model, Priced) else np.zeros(len(model.centers))
        return Priced(model.centers, model.cosine, prices, self)


@dataclass(frozen=True)
class Priced(KMeans, Limited):
    """K centres, each of which holds the rows for which it is cheapest."""

    prices: Floats = field(default_factory=partial(np.empty, 0))  # (k,) in the scaled space
    limits: SizeLimits = field(default_factory=SizeLimits)
    setbacks: int = 0  # the steps so far that gained nothing

    def as_start(self, sample: Block, settings: Settings) -> Any:
        return KMeans.as_start(self if settings.limits else KMeans(self.centers), sample, settings)

    def _with_centers(self, centers: Floats) -> Self:
        model = super()._with_centers(centers)
        if len(centers) == len(self.prices):
            return model
        return replace(model, prices=np.zeros(len(centers)), setbacks=0)

    @cached_property
    def _lifted(self) -> Floats:
        """The centres (k, d + 1), raised out of the rows' space until that adds their prices."""
        return np.column_stack([self.centers, np.sqrt(self.prices - self.prices.min())])

    def _nearest(self, block: Block, bounds: Bounds | None = None) -> Bounds:
        bounds = bounds or Bounds()
        bounds.update(block[: self.centers.shape[1]], self._lifted)  # the rows are at height 0
        return bounds

    def summarize(self, block: Block, bounds: Bounds | None = None) -> "PricedStatistics":
        """Add up each cluster's rows, and draw some that are near its borders."""
        fresh = Bounds(bounds.has_gaps(block) if bounds else None, tight=True)
        (k, d), nearest = self.centers.shape, self._nearest(block, fresh)
        sums = KMeansStatistics.from_labels(block, self.centers, nearest, np.empty(0))
        border = draw_border(block, nearest.labels, nearest.margins, k, border_rows(k, d))
        return PricedStatistics(**vars(sums), model=self, border=border)

    def update(self, statistics: Any, last_gain: float) -> Update:
        """Move each centre to the mean of its rows. The prices are left to `mended`."""
        setbacks = self.setbacks + int(last_gain <= 0)
        step = KMeans.update(replace(self, setbacks=setbacks), statistics, last_gain)
        return step._replace(monotone=setbacks >= _SETBACKS)

    def increment(self, earlier: Self, statistics: Any) -> None:
        return None

    def mended(self, statistics: "PricedStatistics") -> Self:
        rows, others = statistics.movable()
        prices = balanced_prices(self.centers, self.prices, rows, others, statistics.aims)
        return replace(self, prices=prices)

    def miss(self, statistics: "PricedStatistics") -> float:
        return statistics.miss(_SLIGHT / len(self.centers)) if statistics.border else 0.0

    def trimmed(self, statistics: "PricedStatistics") -> "PricedStatistics":
        return replace(statistics, border=None)

    def formula(self) -> Formula:
        return Formula.of(Contest(self.centers, self.prices))

    def reordered(self, order: Integers) -> Self:
        return replace(super().reordered(order), prices=self.prices[order])

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        """Return the model at other `centers`. The prices are always those of the scaled space."""
        return type(self)(centers, prices=self.prices)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"model": STORED_AS_PRICED, "prices": self.prices.tolist()}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        model = replace(super().from_json(document), prices=np.array(document["prices"], float))
        if model.prices.shape != model.centers.shape[:1] or not np.isfinite(model.prices).all():
            raise ValueError("the prices do not match the centres")
        return model


@dataclass(frozen=True)
class PricedStatistics(KMeansStatistics):
    """The statistics of K-means under a priced `model`, with rows that are near its borders."""

    model: Priced = field(default_factory=lambda: Priced(np.empty(0)))
    border: Drawn | None = None  # until the fit has ended

    def __add__(self, other: Any) -> "PricedStatistics":
        border = (self.border + other.border).top(border_rows(*self.sums.shape))
        return PricedStatistics(**vars(super().__add__(other)), model=self.model, border=border)

    def movable(self) -> tuple[Block, Floats]:
        """Return the border's rows, weighted to stand for all, and the rest (k,) of each size."""
        assert self.border
        k, d = self.sums.shape
        rows = distinct(classless(self.border.weighted(border_rows(k, d)), d))
        if not self.border.floor:  # no row was left out
            return rows, np.zeros(k)
        return rows, self.weight - np.bincount(self.model.labels(rows), rows[-1], k)

    @cached_property
    def aims(self) -> tuple[float, float]:
        """The least and the most weight. Where rows are sampled, they leave room for a miss."""
        sampled = self.count.sum() > border_rows(*self.sums.shape)
        return self.model.limits.aims(self, _SLIGHT * sampled)

    def miss(self, allowed: float) -> float:
        """Return the norm of the shares by which the sizes miss their aims, less `allowed` each."""
        misses = outside(self.weight, self.aims) / self.weight.sum()
        return float(np.linalg.norm(np.maximum(misses - allowed, 0)))

    @cached_property
    def loss(self) -> float:
        """The error as it would be if rows changed sides at the borders until limits were met."""
        prices, (least, most) = self.model.prices, self.aims
        correction = float(prices @ (self.weight - np.where(prices > 0, most, least)))
        return self.objective * (1 + _PENALTY * self.miss(TOLERANCE)) + correction
