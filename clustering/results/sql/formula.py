"""Writes a model's `Formula` in SQL."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Floats
from clustering.models.formula import Contest, Formula
from clustering.results.sql.steps import Steps, case, joined, minus, number

_LOG_TAU = math.log(2 * math.pi)
_LONGEST_ODDS = "100e0"  # as a log. PostgreSQL takes an EXP that underflows for an error


@dataclass(frozen=True)
class FormulaWriter:
    features: Sequence[str]  # the names of the d scaled features
    gaps: NDArray[np.bool_]  # (d,) those that may be NULL in a row that gets a label
    steps: Steps

    def part(self, formula: Formula) -> str:
        """Return SQL for a row's part."""
        part = self._winner(formula.first)
        for place, (divided, contest) in enumerate(formula.splits, len(formula.first.members)):
            moves = f"{part} = {divided} AND {self._winner(contest)} = 1"
            part = self.steps.let("part", case("", [(moves, place)], part))
        return part

    def _winner(self, contest: Contest) -> str:
        let, least = self.steps.let, self.steps.least
        costs = [let("cost", self._cost(contest, c)) for c in range(len(contest.centers))]
        if contest.pools is not None:
            best = let("least", least(costs))
            odds = [f"EXP(-{least([f'{cost} - {best}', _LONGEST_ODDS])})" for cost in costs]
            sums = (joined("+", (odds[c] for c in own)) for own in contest.members)
            costs = [let("cost", f"-({own})") for own in sums]
        best = let("least", least(costs))
        return let("part", case(best, ((cost, place) for place, cost in enumerate(costs))))

    def _cost(self, contest: Contest, c: int) -> str:
        center, covariances = contest.centers[c], contest.covariances
        offsets = [minus(x, at) for x, at in zip(self.features, center, strict=False)]
        if covariances is None:
            distance = {1: "ABS({})", 2: "POWER({}, 2)"}[contest.power]
            terms = self._unless_gaps([distance.format(x) for x in offsets])
        elif covariances.ndim == 2:
            terms = self._unless_gaps(list(map(_surprise, offsets, covariances[c])))
        else:
            terms = list(self._correlated(offsets, covariances[c]))
        for j, threshold in enumerate(contest.thresholds):
            on = f"{self.features[len(center) + j]} > {number(threshold)}"
            terms.append(case("", [(on, number(contest.level_costs[c, j]))], "0"))
        return minus(joined("+", terms), -contest.constants[c])

    def _unless_gaps(self, terms: list[str]) -> list[str]:
        return [f"COALESCE({x}, 0)" if gap else x for x, gap in zip(terms, self.gaps, strict=False)]

    def _correlated(self, offsets: list[str], covariance: Floats) -> Iterator[str]:
        """Yield minus the log density of each of p `offsets`, given those before it.

        Features without gaps come first, and Cholesky's factor gives their terms.
        """
        let, gaps = self.steps.let, self.gaps[: len(offsets)]
        order, q = np.argsort(gaps, kind="stable"), int((~gaps).sum())
        lower = np.linalg.cholesky(covariance[np.ix_(order, order)])
        complete, whitening = (
            [let("x", offsets[j]) for j in order[:q]],
            np.linalg.inv(lower[:q, :q]),
        )
        for i in range(q):
            yield _surprise(_dot(whitening[i] * lower[i, i], complete[: i + 1]), lower[i, i] ** 2)
        slopes, rest = lower[q:, :q] @ whitening, lower[q:, q:] @ lower[q:, q:].T
        residuals = [
            f"{offsets[j]} - ({_dot(own, complete)})" if q else offsets[j]
            for j, own in zip(order[q:], slopes, strict=True)
        ]
        yield from self._eliminated([self.features[j] for j in order[q:]], residuals, rest)

    def _eliminated(self, values: list[str], offsets: list[str], matrix: Floats) -> Iterator[str]:
        """Do as `_correlated` for `values` that may be NULL, whose covariance is the `matrix`.

        The query factors it for each row (as L D L'), and gives a gap a precision of 0.
        """
        # Else PostgreSQL would compute in decimals, which is a hundred times slower.
        let, zero = self.steps.let, self.steps.dialect.double("0")
        links: list[list[str]] = []  # each feature's covariance with each earlier one's residual
        precisions: list[str] = []
        residuals: list[str] = []

        def less(whole: str, first: list[str], second: list[str]) -> str:
            products = zip(first, second, precisions, strict=False)
            return " - ".join([whole, *map(" * ".join, products)])

        for j, (value, offset) in enumerate(zip(values, offsets, strict=True)):
            own: list[str] = []
            for i, theirs in enumerate(links):
                link = less(number(matrix[j, i]), own, theirs)
                own.append(let("s", link) if i else link)
            residual = let("r", f"COALESCE({less(offset, own, residuals)}, 0)")
            variance = less(number(matrix[j, j]), own, own)
            precision = let("p", case("", [(f"{value} IS NULL", zero)], f"1 / ({variance})"))
            links.append(own)
            precisions.append(precision)
            residuals.append(residual)
            term = f"({residual} * {residual} * {precision} - LN({precision}) + {number(_LOG_TAU)})"
            yield case("", [(f"{precision} > 0", f"{term} / 2")], "0")


def _surprise(offset: str, variance: float) -> str:
    """Return minus the log of the normal density."""
    constant = (_LOG_TAU + math.log(variance)) / 2
    return minus(f"{number(0.5 / variance)} * POWER({offset}, 2)", -constant)


def _dot(weights: Floats, values: Sequence[str]) -> str:
    return joined("+", (f"{number(w)} * {x}" for w, x in zip(weights, values, strict=False)))
