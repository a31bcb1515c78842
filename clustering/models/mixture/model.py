"""Mixtures of Gaussians and categorical distributions, fitted by expectation-maximisation (EM).

See Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM algorithm"
(1977). `Mixture.e_step` runs on each block, and `Mixture.m_step` on the sum of their statistics.
Missing values enter by their conditional moments, as in Ghahramani and Jordan, "Supervised learning
from incomplete data via an EM approach" (1994).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.gaps import by_pattern, has_gaps
from clustering.kernels.gaussians import e_step, partial_e_step
from clustering.kernels.parameters import log_constants, moments, suit_float32
from clustering.models.bounds import Bounds
from clustering.models.categories import Categories
from clustering.models.contract import (
    Anchored,
    Assignment,
    Density,
    Extrapolating,
    Partial,
    Settings,
    Update,
)
from clustering.models.formula import Contest, Formula
from clustering.models.gaps import hot_deck
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture.covariance import (
    CovarianceRule,
    at_most_halved,
    diagonals,
    matrices,
    whiteners,
)
from clustering.models.mixture.sampling import draw_gaps
from clustering.models.mixture.statistics import COLLAPSED, MixtureStatistics
from clustering.models.seeding import anchored_centers
from clustering.randomness import stream

_MOST_SPELLED_OUT = 2**20  # numbers, up to which diagonal covariances are stored as whole matrices


@dataclass(frozen=True)
class Mixture(Extrapolating, Density, Anchored, Partial):
    """A mixture of k components over d features: m numbers, and then categories' indicators."""

    name: ClassVar[str] = "gmm"
    title: ClassVar[str] = "Gaussian mixture"

    weights: Floats  # (k,)
    centers: Floats  # (k, d) of m numbers, and then of the categories' indicators
    covariances: Floats  # (k, m, m), or (k, m) for the diagonal types
    rule: CovarianceRule
    categories: Categories = field(default_factory=Categories)
    anchors: tuple[int, ...] = ()  # each component's known class or -1

    @property
    def means(self) -> Floats:
        """The Gaussian means (k, m)."""
        return self.centers[:, : self.covariances.shape[1]]

    @property
    def levels(self) -> Floats:
        """The centres' categorical part (k, d - m): each level's probability times its scale."""
        return self.centers[:, self.covariances.shape[1] :]

    @property
    def variant(self) -> str:
        return self.rule.type

    @property
    def free_parameters(self) -> int:
        (k, m), free_levels = self.means.shape, self.categories.width - len(self.categories.sizes)
        return int(k - 1 + k * (m + free_levels) + self.rule.free_parameters(k, m))

    @classmethod
    def parameter_size(cls, k: int, d: int, rows: int, covariance: Sequence[str]) -> int:
        return sum(k * d * (2 if CovarianceRule(name).diagonal else 1 + d) for name in covariance)

    @classmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        """Start each covariance type from K-means, or from the known classes if there are any."""
        if len(sample) > seeds.shape[1] + 1:
            centers, anchors = anchored_centers(seeds, sample)
        else:
            centers, anchors = fit_block(KMeans(seeds), sample, Stop()).model.centers, ()
        return [
            cls.of_partition(centers, sample, rule, settings.categories, anchors)
            for rule in cls.rules(settings)
        ]

    def as_start(self, sample: Block, settings: Settings) -> Self:
        [rule] = self.rules(replace(settings, covariance=(self.rule.type,)))
        counts = np.full(len(self.weights), np.iinfo(np.int32).max)
        return replace(
            self, covariances=rule.estimate(self.weights, counts, self.covariances), rule=rule
        )

    @staticmethod
    def rules(settings: Settings) -> list[CovarianceRule]:
        """Return the rule for each covariance type that the `settings` ask for."""
        # Narrower than half a step, components would gain by sitting on single recorded values.
        floors = (settings.resolution / 2) ** 2, settings.lone_spread**2
        return [
            CovarianceRule(name, *floors, settings.ridge, settings.shrink)
            for name in settings.covariance
        ]

    @classmethod
    def of_partition(
        cls,
        centers: Floats,
        block: Block,
        rule: CovarianceRule,
        categories: Categories | None = None,
        anchors: tuple[int, ...] = (),
        labels: Integers | None = None,
    ) -> Self:
        """Fit a component to the rows of each class, of each of `labels`, or of each centre."""
        categories = categories or Categories()
        labels = KMeans(centers).labels(block) if labels is None else labels
        if anchors:
            labels = np.where(block[-2] < 0, labels, block[-2]).astype(int)
        if has_gaps(block):
            block = hot_deck(block, labels, centers, stream(0, "donors"))
        sums = MixtureStatistics.of_partition(
            block, labels, centers, categories.thresholds, rule.diagonal
        )
        origin = cls(sums.weight, centers, sums.scatter, rule, categories, anchors)
        return origin.m_step(sums)[0]

    def summarize(self, block: Block, bounds: Bounds | None = None) -> MixtureStatistics:
        return self.e_step(block, 0, 1, bounds)[0]

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        every = len(self.weights) if probabilities else 0
        sums, labels, log_densities, resp, entropies = self.e_step(block, block.shape[1], 1 + every)
        columns = {"probability": resp[0], "log_density": log_densities}
        # With what its gaps would add on average, a row's score compares with a complete row's.
        scores = entropies - log_densities
        return Assignment(sums, labels, columns, scores, resp[1:] if every else None)

    def completed(self, block: Block, random: np.random.Generator) -> Block:
        return draw_gaps(self, block, random) if has_gaps(block) else block

    def e_step(
        self, block: Block, n_labels: int, n_probabilities: int, bounds: Bounds | None = None
    ) -> tuple[MixtureStatistics, Integers, Floats, Floats, Floats]:
        """Do the E step: find each row's responsibilities, and add up the statistics.

        It also returns the labels (n_labels,), the log densities (n_labels,), the responsibilities
        (n_probabilities, n_labels) and the entropy of each row's missing numbers (n_labels,).
        `n_labels` is n, or 0 for statistics alone. `n_probabilities` is 1 for the likeliest
        component's, or 1 + k for every component's after that.
        """
        terms, suits_float32 = self._kernel_terms
        if not suits_float32:
            block = block.astype(float, copy=False)
        labels, densities = np.empty(n_labels, np.int32), np.empty(n_labels)
        resp = np.empty((n_probabilities, n_labels), block.dtype)
        known = len(block) > self.centers.shape[1] + 1
        cast = [np.array(term, block.dtype, order="C") for term in (*terms, self.anchors * known)]
        arguments: Any = (block, *cast, labels, densities, resp)
        # A missing category needs no more than this: none of its indicators is on.
        numbers, entropies = block[: self.means.shape[1]], np.zeros(n_labels)
        if (bounds or Bounds()).has_gaps(block) and has_gaps(numbers):
            arguments += (self.precisions, by_pattern(numbers), entropies)
            sums = partial_e_step(*arguments)
        else:
            sums = e_step(*arguments)
        if block.dtype == np.float32 and not math.isfinite(sums[-1]):  # a far row overflowed
            return self.e_step(block.astype(float), n_labels, n_probabilities, bounds)
        return MixtureStatistics(*sums), labels, densities, resp, entropies

    @cached_property
    def precisions(self) -> Floats:
        """The inverses of the `covariances`, in their shape."""
        roots = whiteners(self.covariances)
        return np.ascontiguousarray(roots**2 if self.rule.diagonal else roots.mT @ roots)

    @cached_property
    def _kernel_terms(self) -> tuple[tuple[Floats, ...], bool]:
        """The parameters as `kernels.gaussians.e_step` takes them, and whether float32 will do.

        It is twice as fast, but blurs a thin or distant component.
        """
        whitening = whiteners(self.covariances)
        constants = log_constants(self.weights, whitening)
        whitening *= math.sqrt(0.5)
        log_shares = np.log(self.levels / self.categories.units)
        terms = self.means, whitening, constants, self.categories.thresholds, log_shares
        return terms, suit_float32(self.centers, self.covariances, whitening)

    def update(self, statistics: MixtureStatistics, last_gain: float) -> Update:
        model, repaired = self.m_step(statistics)
        return Update(model, abs(last_gain), repaired, monotone=not self.rule.ridge)

    def extrapolate(self, earlier: Self, share: float, sums: MixtureStatistics) -> Self | None:
        weights, centers, covariances = (
            getattr(self, name) * (1 + share) - getattr(earlier, name) * share
            for name in ("weights", "centers", "covariances")
        )
        # Nothing that must stay positive may more than halve.
        levels = centers[:, covariances.shape[1] :]
        if not (
            at_most_halved(weights[None], self.weights[None])
            and at_most_halved(covariances, self.covariances)
            and (not levels.size or at_most_halved(levels, self.levels))
        ):
            return None
        weights /= weights.sum()
        rule = replace(self.rule, ridge=0.0) if self.rule.ridge else self.rule
        floored = rule.estimate(weights, sums.count, covariances)
        return type(self)(weights, centers, floored, self.rule, self.categories, self.anchors)

    def m_step(self, sums: MixtureStatistics) -> tuple[Self, bool]:
        """Do the M step: return the likeliest parameters, given this model's statistics `sums`.

        A component that has collapsed is replaced by half of the widest one, and the second result
        says whether that happened.
        """
        total, rule = sums.total_weight, self.rule
        if len(lost := sums.collapsed()):
            kept = np.delete(np.arange(len(sums.weight)), lost)
            model, _ = self.reordered(kept).m_step(sums.of_components(kept))
            for place in lost:
                model = model._split(int(model._weighted_variance.argmax()), int(place))
            return model, True
        weights = sums.weight / total
        centers, observed = moments(self.centers, sums.weight, sums.offset, sums.scatter)
        smoothing = min(1, total / sums.count.sum())  # Laplace's: a row for each level
        if self.categories.sizes:
            m = observed.shape[1]
            centers[:, m:] = self.categories.centers(sums.offset[:, m:] + smoothing)
        observed = rule.shrunk(observed, weights, total / smoothing)
        covariances = rule.estimate(weights, sums.count, observed)
        return type(self)(weights, centers, covariances, rule, self.categories, self.anchors), False

    def covariance(self, component: int) -> Floats:
        """Return one component's covariance matrix (d, d) over all features."""
        d, m = self.centers.shape[1], self.means.shape[1]
        matrix = np.zeros((d, d))
        matrix[:m, :m] = matrices(self.covariances[[component]])[0]
        matrix[m:, m:] = self.categories.covariance(self.levels[component])
        return matrix

    @property
    def _weighted_variance(self) -> Floats:
        """Each component's weight times its total variance (k,), which decides what to split."""
        mixed = np.vecdot(self.levels, self.categories.units - self.levels)
        variance: Floats = self.weights * (diagonals(self.covariances).sum(axis=1) + mixed + 1e-200)
        return variance

    def _longest_axis(self, component: int) -> Floats:
        """Return the direction (d,) in which a component is widest, one deviation long."""
        if self.rule.diagonal and not self.categories.width:  # which spares a (d, d) matrix
            variances = self.covariances[component]
            return np.where(np.arange(len(variances)) == variances.argmax(), variances**0.5, 0)
        values, vectors = np.linalg.eigh(self.covariance(component))
        axis: Floats = vectors[:, -1] * math.sqrt(max(values[-1], 0))
        return axis

    def _split(self, component: int, place: int, apart: float = 0.7) -> Self:
        """Halve a component, and move the halves `apart` deviations each along its longest axis."""
        step = self._longest_axis(component) * apart
        order = np.insert(np.arange(len(self.weights)), place, component)
        wider, halves = self.reordered(order), np.flatnonzero(order == component)
        wider.weights[halves] /= 2
        wider.centers[halves] += np.stack([step, -step])
        wider.levels[:] = self.categories.centers(np.maximum(wider.levels, self.levels[order] / 10))
        anchors = (-1 if c == place else anchor for c, anchor in enumerate(wider.anchors))
        return replace(wider, anchors=tuple(anchors))

    def row_losses(self, block: Block) -> Floats:
        sums, _, log_densities, *_ = self.e_step(block, block.shape[1], 1)
        return log_densities / -sums.total_weight

    def add_clusters(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        """Split `count` components, drawn in proportion to their weight times their variance."""
        model = self
        for _ in range(count):
            component = random.choice(
                len(model.weights), p=model._weighted_variance / model._weighted_variance.sum()
            )
            model = model._split(component, len(model.weights), 1e-4 if gently else 0.7)
        return model

    def drop_clusters(self, block: Block, count: int) -> Self:
        """Remove the component whose loss costs the least likelihood, `count` times."""
        model, shares = self, block[-1] / block[-1].sum(dtype=float)
        for _ in range(count):
            probabilities = model.e_step(block, block.shape[1], 1 + len(model.weights))[3][1:]
            others = np.log(np.maximum(1 - probabilities, 1e-7)) @ shares
            left = others - np.log(np.maximum(1 - model.weights, COLLAPSED))
            left[np.flatnonzero(np.array(model.anchors) >= 0)] = -np.inf
            model = model.reordered(np.delete(np.arange(len(left)), left.argmax()))
            model = replace(model, weights=model.weights / model.weights.sum())
        return model

    def formula(self) -> Formula:
        contest = Contest(
            self.means,
            -np.log(self.weights),
            covariances=self.covariances,
            level_costs=-np.log(self.levels / self.categories.units),
            thresholds=self.categories.thresholds,
        )
        return Formula.of(contest)

    def reordered(self, order: Integers) -> Self:
        return replace(
            self,
            weights=self.weights[order],
            centers=self.centers[order],
            covariances=self.covariances[order],
            anchors=self.anchors and tuple(self.anchors[c] for c in order),
        )

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        numbers, levels = np.split(stretch, [self.means.shape[1]])
        return replace(
            self,
            centers=centers,
            covariances=self.covariances * self.rule.products(numbers[None]),
            rule=CovarianceRule(self.rule.type),
            categories=self.categories.stretched(levels),
        )

    def to_json(self) -> dict[str, Any]:
        k, m = self.means.shape
        if self.rule.diagonal and k * m * m > _MOST_SPELLED_OUT:
            spread = {"variances": self.covariances.tolist()}
        else:
            spread = {"covariances": matrices(self.covariances).tolist()}
        return {
            "centers": self.centers.tolist(),
            "weights": self.weights.tolist(),
            "covariance": self.rule.type,
            **spread,
            "categories": self.categories.sizes,
            "anchors": self.anchors,
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        weights, centers = (np.array(document[key], float) for key in ("weights", "centers"))
        sizes, anchors = (
            tuple(map(int, document.get(key, ()))) for key in ("categories", "anchors")
        )
        k, m = len(centers), centers.shape[1] - sum(sizes)
        rule = CovarianceRule(document["covariance"])
        if rule.diagonal and "variances" in document:
            covariances: Floats = np.array(document["variances"], float).reshape(k, m)
        else:
            covariances = np.array(document["covariances"], float).reshape(k, m, m)
            covariances = diagonals(covariances).copy() if rule.diagonal else covariances
        if weights.shape != (k,) or len(anchors) not in (0, k):
            raise ValueError("the weights or anchors do not match the centres")
        positive = np.c_[weights, centers[:, m:], diagonals(covariances)] > 0
        if not (positive.all() and np.isfinite(whiteners(covariances)).all()):
            raise ValueError("a weight, a probability or a covariance is not positive")
        return cls(
            weights, centers, covariances, rule, Categories(sizes, (1.0,) * len(sizes)), anchors
        )
