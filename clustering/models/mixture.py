"""Gaussian mixtures, by expectation-maximisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.gaussians import assign_to_gaussians
from clustering.models.centers import Centers
from clustering.models.contract import Assignment, Settings, Update
from clustering.models.covariance import CovarianceRule, diagonals, matrices, whiteners
from clustering.models.iteration import Stop, fit_block
from clustering.models.ways import along_line

_COLLAPSED = 1e-15  # a share of the weight below which a component that labels no row is lost


@dataclass(frozen=True)
class Expectations:
    """What rows tell a mixture, for each component, weighted by their responsibilities."""

    count: Integers  # (k,)
    weight: Floats  # (k,)
    offset: Floats  # (k, d) sum of row - mean; small, so it keeps its digits
    scatter: Floats  # sum of its products: (k, d, d), the lower triangle, or (k, d)
    log_likelihood: float

    def __add__(self, other: "Expectations") -> "Expectations":
        return Expectations(
            self.count + other.count,
            self.weight + other.weight,
            self.offset + other.offset,
            self.scatter + other.scatter,
            self.log_likelihood + other.log_likelihood,
        )

    @property
    def objective(self) -> float:
        return self.log_likelihood / float(self.weight.sum())

    @property
    def loss(self) -> float:
        return -self.objective

    @property
    def loss_unit(self) -> float:
        return 1.0


@dataclass(frozen=True)
class Mixture:
    name: ClassVar[str] = "gmm"
    # EM crosses plateaus where it gains under 1e-3 an iteration, the usual stop.
    default_tol: ClassVar[float] = 1e-4
    likelihood: ClassVar[bool] = True

    weights: Floats  # (k,)
    centers: Floats  # (k, d)
    covariances: Floats  # (k, d, d), or (k, d) for the diagonal types
    rule: CovarianceRule

    @property
    def variant(self) -> str:
        return self.rule.type

    @property
    def monotone(self) -> bool:
        return not self.rule.ridge

    @property
    def free_parameters(self) -> int:
        k, d = map(int, self.centers.shape)
        return k - 1 + k * d + self.rule.free_parameters(k, d)

    @classmethod
    def numbers(cls, k: int, d: int, covariance: Sequence[str]) -> int:
        return sum(k * d * (2 if CovarianceRule(name).diagonal else 1 + d) for name in covariance)

    @classmethod
    def starts(cls, seeds: Floats, sample: Block, settings: Settings) -> list[Self]:
        centers = fit_block(Centers(seeds), sample, Stop()).model.centers
        return [cls.of_partition(centers, sample, rule) for rule in cls.rules(settings)]

    def under(self, settings: Settings) -> Self:
        [rule] = self.rules(replace(settings, covariance=(self.rule.type,)))
        counts = np.full(len(self.weights), np.iinfo(np.int32).max)
        return replace(
            self, covariances=rule.estimate(self.weights, counts, self.covariances), rule=rule
        )

    @staticmethod
    def rules(settings: Settings) -> list[CovarianceRule]:
        # Narrower than half a step, components would gain by sitting on single recorded values.
        floors = (settings.resolution / 2) ** 2, settings.lone_spread**2
        return [CovarianceRule(name, *floors, settings.ridge) for name in settings.covariance]

    @classmethod
    def of_partition(cls, centers: Floats, block: Block, rule: CovarianceRule) -> Self:
        """One Gaussian for the rows that are nearest to each of `centers` (k, d)."""
        tally, labels, *_ = Centers(centers).assign(block)
        offset, scatter = [], []
        for c, center in enumerate(centers):
            rows = block[:, labels == c]
            gaps = rows[:-1] - center[:, None]
            weighted = gaps * rows[-1]
            offset.append(weighted.sum(axis=1))
            scatter.append(np.vecdot(weighted, gaps) if rule.diagonal else weighted @ gaps.T)
        sums = Expectations(tally.count, tally.weight, np.array(offset), np.array(scatter), 0.0)
        return cls._maximize(centers, sums, rule)[0]

    def summarize(self, block: Block) -> Expectations:
        return self._expect(block, 0, 1)[0]

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        every = len(self.weights) if probabilities else 0
        sums, labels, log_densities, shares = self._expect(block, block.shape[1], 1 + every)
        columns = {"probability": shares[0], "log_density": log_densities}
        return Assignment(sums, labels, columns, -log_densities, shares[1:] if every else None)

    def _expect(
        self, block: Block, answers: int, probabilities: int
    ) -> tuple[Expectations, Integers, Floats, Floats]:
        if not self._suits_float32:
            block = block.astype(float, copy=False)
        labels, densities = np.empty(answers, np.int32), np.empty(answers)
        shares = np.empty((probabilities, answers), block.dtype)
        means, whitening, heights = (term.astype(block.dtype, order="C") for term in self._terms)
        sums = assign_to_gaussians(block, means, whitening, heights, labels, densities, shares)
        if block.dtype == np.float32 and not math.isfinite(sums[-1]):  # a far row overflowed
            return self._expect(block.astype(float), answers, probabilities)
        return Expectations(*sums), labels, densities, shares

    @cached_property
    def _terms(self) -> tuple[Floats, Floats, Floats]:
        """The means, whiteners and heights that the kernel takes."""
        whitening = whiteners(self.covariances)
        heights = np.log(self.weights) + np.log(diagonals(whitening) / math.sqrt(math.tau)).sum(1)
        return self.centers, whitening * math.sqrt(0.5), heights

    @cached_property
    def _suits_float32(self) -> bool:
        """Float32 is twice as fast, but blurs a component that is thin for its size or place."""
        spreads = np.sqrt(diagonals(self.covariances))
        extent, whitening = spreads + np.abs(self.centers) / 20, np.abs(self._terms[1])
        blur = whitening * extent if self.rule.diagonal else np.matvec(whitening, extent)
        return bool(blur.max() < 100 and spreads.min() > 1e-6 and spreads.max() < 1e9)

    def update(self, expectations: Expectations, last_gain: float) -> Update:
        model, repaired = self._maximize(self.centers, expectations, self.rule)
        return Update(model, abs(last_gain), repaired)

    @classmethod
    def _maximize(
        cls, origins: Floats, sums: Expectations, rule: CovarianceRule
    ) -> tuple[Self, bool]:
        """The M step from sums about `origins` (k, d), and whether a component had collapsed."""
        alive = sums.weight > _COLLAPSED * sums.weight.sum() * (sums.count == 0)
        weight, scatter = sums.weight[alive], sums.scatter[alive]
        if not rule.diagonal:
            scatter = np.tril(scatter) + np.tril(scatter, -1).mT
        shift = sums.offset[alive] / weight[:, None]
        observed = (scatter.T / weight).T - rule.products(shift)
        weights = weight / weight.sum()
        covariances = rule.estimate(weights, sums.count[alive], observed)
        model = cls(weights, origins[alive] + shift, covariances, rule)
        for place in np.flatnonzero(~alive):
            model = model._split(int(model._bulk.argmax()), int(place))
        return model, not alive.all()

    @property
    def _bulk(self) -> Floats:
        bulk: Floats = self.weights * diagonals(self.covariances).sum(axis=1)
        return bulk

    def _split(self, component: int, place: int, apart: float = 0.7) -> Self:
        """Halve a component, and move the halves `apart` deviations each along its longest axis."""
        values, vectors = np.linalg.eigh(matrices(self.covariances[[component]])[0])
        step = vectors[:, -1] * math.sqrt(values[-1]) * apart
        order = np.insert(np.arange(len(self.weights)), place, component)
        wider, halves = self.reordered(order), np.flatnonzero(order == component)
        wider.weights[halves] /= 2
        wider.centers[halves] += np.stack([step, -step])
        return wider

    def row_losses(self, block: Block) -> Floats:
        sums, _, log_densities, _ = self._expect(block, block.shape[1], 1)
        return log_densities / -float(sums.weight.sum())

    def grown(
        self, block: Block, count: int, random: np.random.Generator, gently: bool = False
    ) -> Self:
        model = self
        for _ in range(count):
            component = random.choice(len(model.weights), p=model._bulk / model._bulk.sum())
            model = model._split(component, len(model.weights), 1e-4 if gently else 0.7)
        return model

    def shrunk(self, block: Block, count: int) -> Self:
        """Remove the component whose loss costs the least likelihood, `count` times."""
        model, shares = self, block[-1] / block[-1].sum(dtype=float)
        for _ in range(count):
            probabilities = model._expect(block, block.shape[1], 1 + len(model.weights))[3][1:]
            others = np.log(np.maximum(1 - probabilities, 1e-7)) @ shares
            left = others - np.log(np.maximum(1 - model.weights, _COLLAPSED))
            model = model.reordered(np.delete(np.arange(len(left)), left.argmax()))
            model = replace(model, weights=model.weights / model.weights.sum())
        return model

    def way(self, rows: Floats, a: int, b: int) -> tuple[Floats, Floats]:
        """In coordinates in which the two components, taken together, are round."""
        [whitener] = whiteners(self.covariances[[a, b]].mean(axis=0, keepdims=True))
        gaps = np.column_stack([rows, self.centers[b]]) - self.centers[a][:, None]
        gaps = whitener[:, None] * gaps if self.rule.diagonal else whitener @ gaps
        return along_line(gaps[:, :-1], gaps[:, -1])

    def reordered(self, order: Integers) -> Self:
        return type(self)(
            self.weights[order], self.centers[order], self.covariances[order], self.rule
        )

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        covariances = self.covariances * self.rule.products(stretch[None])
        return type(self)(self.weights, centers, covariances, CovarianceRule(self.rule.type))

    def to_json(self) -> dict[str, Any]:
        return {
            "centers": self.centers.tolist(),
            "weights": self.weights.tolist(),
            "covariance": self.rule.type,
            "covariances": matrices(self.covariances).tolist(),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        weights, centers, covariances = (
            np.array(document[key], dtype=float) for key in ("weights", "centers", "covariances")
        )
        k, d = centers.shape
        if weights.shape != (k,) or covariances.shape != (k, d, d):
            raise ValueError("the weights and covariances do not match the centres")
        if not (weights.min() > 0 and np.isfinite(whiteners(covariances)).all()):
            raise ValueError("a weight or a covariance is not positive")
        rule = CovarianceRule(document["covariance"])
        return cls(weights, centers, diagonals(covariances) if rule.diagonal else covariances, rule)
