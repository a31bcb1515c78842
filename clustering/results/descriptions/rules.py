"""Finds for each cluster a few conditions that pick out its rows, and says how well they do.

A rule is grown by FOIL's gain (Quinlan, 1990) and then revised for its F1 score, much as in RIPPER
(Cohen, 1995). Half of a sample serves for that, and the other half for precision and recall.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Floats, Integers
from clustering.columns.column import Column
from clustering.features.decoding import Decoder
from clustering.features.moments import Moments
from clustering.randomness import stream
from clustering.results.descriptions.cluster_summary import RowSample

Mask = NDArray[np.bool_]
# Of conditions, from the weight of own and of other rows that pass each, and that passed before.
Merit = Callable[[Floats, Floats, float, float], Floats]

_MOST_CONDITIONS, _MOST_LEVELS = 4, 3  # in a rule, and listed in one condition
_WORTH = 0.005  # of F1, which a condition must add
_NOTHING = 1e-9  # a merit that may be rounding
_MOST_NUMBERS = 50  # columns of numbers that are tried
_FEWEST_ROWS = 5  # of a cluster, in each half of the sample
_BINS = 128  # of a column. The last is for missing values, which pass no condition
_CELLS, _FEWEST_SEEN = 2**20, 256  # read in one step of all rules together; rows of one rule


class Condition(NamedTuple):
    """A number is below a `limit`, or a category is `among` some levels, or the `opposite`."""

    column: int
    limit: float = 0.0
    among: tuple[int, ...] = ()
    opposite: bool = False

    def passes(self, values: Floats) -> Mask:
        """Return which rows (n,) of `values` (columns, n) meet the condition."""
        own = values[self.column]
        plain = np.isin(own, self.among) if self.among else own < self.limit
        passing: Mask = ~plain & ~np.isnan(own) if self.opposite else plain
        return passing


class Rule(NamedTuple):
    conditions: list[Condition]  # by their places in the decoder's columns
    precision: float
    recall: float


def find_rules(decoder: Decoder, sample: RowSample, k: int) -> list[Rule | None]:
    """Return a rule for each of `k` clusters, if it has one. Lists take no part."""
    # Each cluster's rows go to the two halves in turn.
    order = stream(0, "rules").permutation(np.flatnonzero(sample.weights > 0))
    order = order[np.argsort(sample.labels[order], kind="stable")]
    if not (used := _worth_trying(decoder, sample, order[::2], k)):
        return [None] * k
    columns, places = [decoder.columns[i] for i in used], decoder.places
    values = np.array([_values(decoder.columns[i], sample.plain[places[i]]) for i in used])
    fitting, held_out = (
        _Rows(columns, values.take(half, axis=1), sample.weights[half], sample.labels[half])
        for half in (order[::2], order[1::2])
    )
    enough = np.bincount(sample.labels[order], minlength=k) >= 2 * _FEWEST_ROWS
    seen = max(_CELLS // (len(columns) * max(int(enough.sum()), 1)), _FEWEST_SEEN)
    rules: list[Rule | None] = [None] * k
    for cluster in np.flatnonzero(enough).tolist():
        if found := _Search(fitting, fitting.labels == cluster, seen).rule():
            conditions = (each._replace(column=used[each.column]) for each in found)
            rules[cluster] = Rule(sorted(conditions, key=_order), *held_out.measure(found, cluster))
    return rules


def _worth_trying(decoder: Decoder, sample: RowSample, rows: Integers, k: int) -> list[int]:
    """Return the places of all categories, and of the numbers that part these `rows` best."""
    numbers = np.flatnonzero([column.single for column in decoder.columns])
    if len(numbers) > _MOST_NUMBERS:
        places = decoder.places
        values = [sample.plain[places[i][0], rows] for i in numbers]
        moments = Moments.of(values, sample.weights[rows], sample.labels[rows], k)
        within = (moments.scatter.sum(axis=0) + 1e-300) / (moments.pooled().scatter[0] + 1e-300)
        numbers = numbers[np.argsort(within, kind="stable")[:_MOST_NUMBERS]]
    return [*numbers.tolist(), *(i for i, own in enumerate(decoder.columns) if own.category)]


def _order(condition: Condition) -> tuple[int, bool]:
    """Sort conditions by column, with a lower limit before an upper one."""
    return condition.column, not condition.opposite


def _values(column: Column, features: Floats) -> Floats:
    """Return a column's number or the place of its level (n,), from its `features` (width, n)."""
    if not column.category:
        return np.asarray(features[0])
    return np.where(np.isnan(features[0]), np.nan, features.argmax(axis=0))


@dataclass(frozen=True)
class _Rows:
    columns: Sequence[Column]
    values: Floats  # (columns, n)
    weights: Floats  # (n,)
    labels: Integers  # (n,)

    def measure(self, conditions: Sequence[Condition], cluster: int) -> tuple[float, float]:
        """Return the precision and the recall of these `conditions`, by weight."""
        passing = np.all([each.passes(self.values) for each in conditions], axis=0)
        own = self.labels == cluster
        hits, picked, whole = (self.weights[rows].sum() for rows in (passing & own, passing, own))
        return float(hits / picked if picked else 0), float(hits / whole)

    @cached_property
    def limits(self) -> list[Floats]:
        """Each column's limits between bins, in rising order."""
        return list(map(_limits, self.columns, self.values))

    @cached_property
    def bins(self) -> Integers:
        """Each value's bin (n, columns), numbered through all columns."""
        pairs = zip(self.limits, self.values, strict=True)
        bins = np.array([limits.searchsorted(values, "right") for limits, values in pairs])
        bins[np.isnan(self.values)] = _BINS - 1
        return np.ascontiguousarray(bins.T + _BINS * np.arange(len(bins)))

    @cached_property
    def categories(self) -> Integers:
        return np.flatnonzero([bool(column.category) for column in self.columns])

    @cached_property
    def nameable(self) -> Mask:
        """Which bins (categories, bins) are levels. That of the pooled values is none."""
        sizes = [len(self.columns[i].levels) for i in self.categories]
        return np.arange(_BINS) < np.reshape(sizes, (-1, 1))

    @cached_property
    def choices(self) -> Integers:
        """All conditions, as flat places in (opposite or not, columns, last bin)."""
        ends = np.array([list(map(len, self.limits))] * 2)
        for i in self.categories:
            ends[:, i] = np.minimum(ends[:, i], _MOST_LEVELS)
            if not self.columns[i].pooled:  # a short list says what is, and not what is not
                ends[1, i] = min(ends[1, i], len(self.limits[i]) - _MOST_LEVELS)
        return np.flatnonzero(np.arange(_BINS) < ends[:, :, None])


def _limits(column: Column, values: Floats) -> Floats:
    """Return a category's places from 1, or round numbers that part `values` (n,) evenly."""
    if column.category:
        return np.arange(1.0, len(column.features))
    values = np.sort(values[~np.isnan(values)])
    if len(steps := np.unique(values)) >= _BINS:
        steps = np.unique(values[np.linspace(0, len(values) - 1, _BINS - 1).astype(int)])
    limits = np.array([_round_between(*pair) for pair in pairwise(steps.tolist())])
    return np.unique(np.ceil(limits) if column.is_date else limits)


def _round_between(low: float, high: float) -> float:
    """Return the number with the fewest digits that is above `low` and at most `high`."""
    low += min(1e-7 * abs(low), (high - low) / 2)  # a float32's 0.7 lies just below 0.7
    digits = -math.floor(math.log10(high - low)) if high > low else 0
    for own in (digits - 1, digits, digits + 1):
        for near in (low / 2 + high / 2, high):
            if low < (limit := round(near, own)) <= high:
                return limit + 0.0
    return high


@dataclass(frozen=True)
class _Search:
    """The search for the rule of the cluster whose rows are `own` (n,)."""

    rows: _Rows
    own: Mask
    seen: int  # the most rows of this cluster, and of the others, that one step reads
    _masks: dict[Condition, Mask] = field(default_factory=dict)  # the rows that pass each

    def rule(self) -> list[Condition]:
        rule: list[Condition] = []
        while len(rule) < _MOST_CONDITIONS and (more := self._best(rule, _foil_gain)):
            rule.append(more)
        for _ in range(len(rule)):  # each in turn is replaced by the best, given the others
            rule = [*rule[1:], self._best(rule[1:], self._f1) or rule[0]]
        while len(rule) > 1:
            shorter = max((rule[:i] + rule[i + 1 :] for i in range(len(rule))), key=self._score)
            if self._score(shorter) < self._score(rule) - _WORTH:
                break
            rule = shorter
        return rule

    @cached_property
    def _weight(self) -> float:
        return float(self.rows.weights[self.own].sum())

    def _f1(self, hits: Floats, misses: Floats, *_: float) -> Floats:
        return 2 * hits / (self._weight + hits + misses)

    def _score(self, rule: Sequence[Condition]) -> float:
        return float(self._f1(*(self.rows.weights[own].sum() for own in self._passing(rule))))

    def _passing(self, rule: Sequence[Condition]) -> Mask:
        """Return which rows pass the `rule` (2, n): of this cluster, and of the others."""
        passing = np.array([self.own, ~self.own])
        for condition in rule:
            if condition not in self._masks:
                self._masks[condition] = condition.passes(self.rows.values)
            passing &= self._masks[condition]
        return passing

    def _best(self, rule: Sequence[Condition], merit: Merit) -> Condition | None:
        """Return the condition that has the most `merit` beside the `rule`, if any has some."""
        rows, sums = self.rows, np.array(list(map(self._histogram, self._passing(rule))))
        hits, misses = sums[:, 0].sum(axis=1)
        if not (hits and misses):
            return None
        below = sums.cumsum(axis=2)[:, None].repeat(2, axis=1)  # (own or other, opposite, ...)
        if len(rows.categories):
            # The best levels to keep are those most typical of the cluster, and to drop, the least.
            levels = sums[:, None, rows.categories]
            excess = levels[0, 0] / hits - levels[1, 0] / misses
            orders = np.argsort(np.where(rows.nameable, [-excess, excess], np.inf), kind="stable")
            below[:, :, rows.categories] = np.take_along_axis(levels, orders[None], 3).cumsum(3)
        below[:, 1] = below[:, 1, :, -2:-1] - below[:, 1]
        kept = below.reshape(2, -1).take(rows.choices, axis=1)
        merits = merit(kept[0], kept[1], hits, misses)
        if merits.max(initial=0) <= _NOTHING:
            return None
        best = np.unravel_index(rows.choices[merits.argmax()], below.shape[1:])
        opposite, column, last = map(int, best)
        if not rows.columns[column].category:
            return Condition(column, float(rows.limits[column][last]), opposite=bool(opposite))
        among = orders[opposite, rows.categories.searchsorted(column), : last + 1]
        return Condition(column, among=tuple(sorted(among.tolist())), opposite=bool(opposite))

    def _histogram(self, chosen: Mask) -> Floats:
        """Return the weight (columns, bins) of the `chosen` rows, from a few if they are many."""
        places, width = np.flatnonzero(chosen), len(self.rows.columns)
        places = places[:: (stride := 1 + len(places) // self.seen)]
        weights = np.repeat(self.rows.weights[places] * stride, width)
        sums: Any = np.bincount(self.rows.bins.take(places, 0).ravel(), weights, width * _BINS)
        return np.reshape(sums, (width, _BINS))


def _foil_gain(hits: Floats, misses: Floats, all_hits: float, all_misses: float) -> Floats:
    """Return the share of own rows that is kept, times the log of the rise in precision."""
    kept = np.maximum(hits / all_hits, 1e-12)
    passing = np.maximum((hits + misses) / (all_hits + all_misses), 1e-12)
    gain: Floats = kept * np.log(kept / passing)
    return gain
