"""K-means whose clusters' sizes are kept within limits (Bradley, Bennett and Demiriz, 2000).

Each cluster has a price, which is added to every squared distance from it. At the right prices, the
cheapest cluster of each row gives the best labels that meet the limits (Aurenhammer, Hoffmann and
Aronov, 1998), so a row is labelled on its own, in training as in scoring.

A pass brings back the exact sizes, and a sample of the rows that are near a border. The update
moves the centres, and finds the prices at which enough of those rows change sides. What the sample
gets wrong shows in the next pass's sizes, and shrinks with the steps.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers, classless
from clustering.models.bounds import Bounds
from clustering.models.contract import Iterative, Limited, Settings, Update
from clustering.models.formula import Contest, Formula
from clustering.models.kmeans.model import KMeans
from clustering.models.kmeans.prices import adjusted, beyond, distinct
from clustering.models.kmeans.statistics import KMeansStatistics
from clustering.models.priority import Drawn

STORED_AS_PRICED = "priced"  # in model.json, so that a reader that knows no prices refuses it
TOLERANCE = 0.001  # of the weight, by which a size may miss its limits without a warning

BORDER_ROWS, _BORDER_ROWS_EACH = 2**13, 64
_BORDER_CELLS = 2**26  # of those rows' features and costs
_ON_THE_BORDER = 0.01  # of a cluster's mean margin. Nearer rows are not drawn any more often
_AIM = 0.001  # of an equal share. Sizes that are this near their limits are not mended
_SETBACKS = 2  # steps that may raise the loss, as it is only an estimate until limits are met
_PENALTY = 10  # so that a fit which misses its limits by 1% of the weight counts as 10% worse


@dataclass(frozen=True)
class SizeLimits:
    """The `least` and the `most` share of the weight that a cluster may have.

    A limit that K clusters cannot meet stands for 1 / K.
    """

    least: float = 0.0
    most: float = 1.0

    def shares(self, k: int) -> tuple[float, float]:
        """Return the limits for `k` clusters."""
        return min(self.least, 1 / k), max(self.most, 1 / k)

    def weights(self, statistics: KMeansStatistics) -> tuple[float, float]:
        """Return the limits as weights, which are whole numbers if each row weighs 1."""
        k, total = len(statistics.weight), float(statistics.weight.sum())
        least, most = (share * total for share in self.shares(k))
        if not np.array_equal(statistics.weight, statistics.count):
            return least, most
        least, most = math.ceil(round(least, 6)), math.floor(round(most, 6))
        return float(min(least, total // k)), float(max(most, -(-total // k)))

    def imposed_on(self, model: Iterative) -> "Priced":
        """Return a start at the centres of a K-means `model`, with any prices that it has."""
        assert isinstance(model, KMeans)
        prices = model.prices if isinstance(model, Priced) else np.zeros(len(model.centers))
        return Priced(model.centers, model.cosine, prices=prices, limits=self)


@dataclass(frozen=True)
class Priced(KMeans, Limited):
    """K centres, each of which holds the rows for which it is cheapest."""

    prices: Floats = field(default_factory=lambda: np.empty(0))  # (k,) in the scaled space
    limits: SizeLimits = field(default_factory=SizeLimits)
    setbacks: int = 0  # the steps so far that gained nothing

    @cached_property
    def _lifted(self) -> Floats:
        """The centres (k, d + 1), raised out of the rows' space until that adds their prices."""
        return np.column_stack([self.centers, np.sqrt(self.prices - self.prices.min())])

    def _nearest(self, block: Block, bounds: Bounds | None = None) -> Bounds:
        fresh = Bounds(bounds and bounds.has_gaps(block))  # kept bounds understate the margins
        fresh.update(block[: self.centers.shape[1]], self._lifted)
        return fresh

    def _with_centers(self, centers: Floats) -> Self:
        model = super()._with_centers(centers)
        if len(centers) == len(self.prices):
            return model
        return replace(model, prices=np.zeros(len(centers)), setbacks=0)

    def summarize(self, block: Block, bounds: Bounds | None = None) -> "PricedStatistics":
        """Add up each cluster's rows, and draw some, the more often the nearer to a border."""
        (k, d), n = self.centers.shape, block.shape[1]
        nearest = self._nearest(block, bounds)
        sums = KMeansStatistics.from_labels(block, self.centers, nearest, np.empty(0))
        labels, margins = nearest.labels.astype(np.intp), np.clip(nearest._rows[1], 1e-12, 1e12)
        usual = (np.bincount(labels, margins, k) / np.maximum(sums.count, 1)).astype(block.dtype)
        importance = block[-1] / (margins / usual[labels] + _ON_THE_BORDER)
        drawn = Drawn(block, importance, importance / _draws(n), 0.0).top(_border_rows(k, d))
        return PricedStatistics(**vars(sums), model=self, border=drawn)

    def update(self, statistics: Any, last_gain: float) -> Update:
        """Move each centre to the mean of its rows, and price the clusters anew."""
        step = super().update(statistics, last_gain)
        moved = replace(step.model, setbacks=self.setbacks + (last_gain <= 0))
        return step._replace(
            model=moved._repriced(statistics), monotone=moved.setbacks >= _SETBACKS
        )

    def miss(self, statistics: Any) -> float:
        return float(statistics.miss(_AIM / len(self.centers)))

    def mended(self, statistics: Any) -> Self | None:
        return self._repriced(statistics) if statistics.border and self.miss(statistics) else None

    def trimmed(self, statistics: Any) -> "PricedStatistics":
        return replace(statistics, border=None)

    def extrapolate(self, earlier: Self, share: float, statistics: Any) -> Self:
        further = super().extrapolate(earlier, share, statistics)
        prices = self.prices + share * (self.prices - earlier.prices) * (self.prices != 0)
        return replace(further, prices=prices)._repriced(statistics)

    def _repriced(self, statistics: "PricedStatistics") -> Self:
        """Return the model with the prices that would bring these rows within the limits."""
        rows, others = statistics.movable
        prices = adjusted(self.prices, self.centers, rows, others, statistics.limits)
        return replace(self, prices=prices)

    def increment(self, earlier: Self, statistics: Any) -> None:
        return None

    def as_start(self, sample: Block, settings: Settings) -> Any:
        start = self if settings.limits else KMeans(self.centers)
        return KMeans.as_start(start, sample, settings)

    def formula(self) -> Formula:
        return Formula.of(Contest(self.centers, self.prices))

    def reordered(self, order: Integers) -> Self:
        return replace(super().reordered(order), prices=self.prices[order])

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        """Return the model at other `centers`. Prices have no other units than the scaled ones."""
        return type(self)(centers, prices=self.prices)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"model": STORED_AS_PRICED, "prices": self.prices.tolist()}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        model = replace(super().from_json(document), prices=np.array(document["prices"], float))
        if model.prices.shape != model.centers.shape[:1] or not np.isfinite(model._lifted).all():
            raise ValueError("the prices do not match the centres")
        return model


@dataclass(frozen=True)
class PricedStatistics(KMeansStatistics):
    """The statistics of K-means under a priced `model`, with rows that are near its borders."""

    model: Priced = field(default=None)
    border: Drawn = field(default=None)

    def __add__(self, other: Any) -> "PricedStatistics":
        border = (self.border + other.border).top(_border_rows(*self.sums.shape))
        return PricedStatistics(**vars(super().__add__(other)), model=self.model, border=border)

    @cached_property
    def movable(self) -> tuple[Block, Floats]:
        """The border's rows, weighted to stand for all, and what each size (k,) is beyond them."""
        k, d = self.sums.shape
        rows = distinct(classless(self.border.weighted(_border_rows(k, d)), d))
        return rows, self.weight - np.bincount(self.model.labels(rows), rows[-1], k)

    @cached_property
    def limits(self) -> tuple[float, float]:
        return self.model.limits.weights(self)

    def miss(self, allowed: float = 0.0) -> float:
        """Return the share of the weight by which sizes miss their limits, less `allowed` each."""
        outside = beyond(self.weight, self.limits) / self.weight.sum()
        return float(np.maximum(outside - allowed, 0).sum())

    @cached_property
    def loss(self) -> float:
        """The error as it would be if rows changed sides at the borders until limits were met."""
        prices, (least, most) = self.model.prices, self.limits
        correction = float(prices @ (self.weight - np.where(prices > 0, most, least)))
        return self.objective * (1 + _PENALTY * self.miss(TOLERANCE)) + correction


def _border_rows(k: int, d: int) -> int:
    return min(max(BORDER_ROWS, _BORDER_ROWS_EACH * k), _BORDER_CELLS // (k + 4 * d))


@lru_cache(maxsize=4)
def _draws(n: int) -> Floats:
    """Return the same `n` numbers from 0 to 1 in every pass, so that a fit can come to rest."""
    return 1 - np.random.default_rng(0).random(n, np.float32)
