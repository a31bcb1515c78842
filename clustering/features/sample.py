"""Weighted samples that stand in for all rows: a small one for the search, within a larger one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers, by_values, classless
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.features.resolution import column_step, row_gaps
from clustering.kernels.gaps import has_gaps
from clustering.models.contract import Anchored, Model, Partial
from clustering.models.gaps import filled
from clustering.models.kmeans import KMeans
from clustering.models.priority import Drawn
from clustering.models.seeding import draw_seeds
from clustering.models.thinning import thinned
from clustering.randomness import sampling_keys, stream

_MOST_ROWS, _MOST_CELLS = 2**15, 2**23
_LARGER_ROWS, _LARGER_CELLS, _LARGER_SHARE = 2**20, 2**24, 1 / 4
_PILOT_ROWS, _LANDMARKS = 2**13, 16


@dataclass(frozen=True)
class Sample:
    """A weighted sample of the table's scaled rows, as one block (d + 1, n)."""

    block: Block  # weighted so that sums over it estimate sums over all rows; means fill its gaps
    whole: bool  # it is the table
    distinct: int  # rows in the table, counted as far as was asked
    anchored: Block | None = None  # the `block` with its known classes
    classes: int = 0
    observed: Block | None = None  # the `block` with its gaps, if it has any, and known classes
    means: Floats | None = None  # (d, 1) what fills a gap, if the table's blocks may have some
    larger: "Sample | None" = None  # for a long table, or for many centres

    @property
    def drawn(self) -> Block:
        """The rows as the table's blocks hold them, with any gaps and known classes."""
        return next(b for b in (self.observed, self.anchored, self.block) if b is not None)

    def block_for(self, model: type[Model] | Model) -> Block:
        """Return the block for this `model`, with known classes and gaps only if it takes them."""
        anchored = _is(model, Anchored)
        if self.observed is not None and _is(model, Partial):
            return self.observed if anchored else classless(self.observed, len(self.block) - 1)
        return self.anchored if anchored and self.anchored is not None else self.block

    def means_for(self, model: type[Model] | Model) -> Floats | None:
        """Return what must fill the gaps (d, 1) of the table's blocks for this `model`, if any."""
        return None if _is(model, Partial) else self.means

    @cached_property
    def ks(self) -> range:
        """The numbers of clusters that the rows can fill."""
        if self.anchored is None:
            return range(1, self.distinct + 1)
        most = min(self.distinct, self.classes + int((self.anchored[-2] < 0).sum()))
        return range(self.classes, max(most, self.classes) + 1)

    @cached_property
    def spread(self) -> Floats:
        """The features' standard deviations (d,), with 1 for a constant."""
        shared = ((x, weights / weights.sum(dtype=float)) for x, weights in self._columns())
        return np.array([np.sqrt((x - x @ w) ** 2 @ w) if np.ptp(x) else 1.0 for x, w in shared])

    @cached_property
    def resolution(self) -> Floats:
        """The step (d,) in which each feature is recorded, or the least that floats can tell."""
        return np.maximum([column_step(x) for x, _ in self._columns()], self._precision)

    @cached_property
    def flags(self) -> NDArray[np.bool_]:
        """Which features (d,) have two values at most."""
        return np.array([np.isin(x, (x.min(), x.max())).all() for x, _ in self._columns()])

    @property
    def flag_gaps(self) -> Floats:
        """The gap (d,) between the values of each of the `flags`, and 0 for other features.

        All are 0 in a table that has no other features, since its flags are all that can be told.
        """
        gaps: Floats = np.array([np.ptp(x) for x, _ in self._columns()], float) * self.flags
        return np.zeros_like(gaps) if gaps.all() else gaps

    def taken(self, rows: Integers) -> "Sample":
        """Return the sample of the rows at these places, without the larger one."""
        block, anchored, observed = (
            b if b is None else b.take(rows, axis=1)
            for b in (self.block, self.anchored, self.observed)
        )
        assert block is not None
        return replace(self, block=block, anchored=anchored, observed=observed, larger=None)

    def thinned(
        self, groups: Integers | None, rows: int, each: int, random: np.random.Generator
    ) -> "Sample":
        """Return about so many `rows` of the sample, and `each` of any of the `groups` (n,)."""
        few, taken = thinned(self.block, groups, rows, each, random)
        small = self.taken(taken.nonzero()[0])
        for own in (small.block, small.anchored, small.observed):
            if own is not None:
                own[-1] = few[-1]
        return replace(small, whole=self.whole and bool(taken.all()), larger=self.larger)

    def _columns(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield each feature's observed values and their weights, or its mean if it has none."""
        for j, values in enumerate(self.block[:-1]):
            if self.observed is not None and (there := ~np.isnan(self.observed[j])).any():
                yield values[there], self.block[-1, there]
            else:
                yield values, self.block[-1]

    @cached_property
    def counted(self) -> bool:
        """Whether weights count repeated rows: they are whole, and every feature has a step."""
        return (
            self.whole
            and not (self.block[-1] % 1).any()
            and bool((self.resolution > self._precision).all())
        )

    def effective_rows(self, rows: float) -> float:
        """Return how many unweighted rows would tell as much as the table's `rows` (Kish, 1965)."""
        if not self.whole:
            return rows
        weights = self.block[-1].astype(float)
        return float(weights.sum() if self.counted else weights.sum() ** 2 / (weights @ weights))

    def dequantized(self, numbers: int, random: np.random.Generator) -> Block:
        """Return the block with its first `numbers` features jittered within their steps.

        Otherwise the gaps between rounded values would look like gaps between groups.
        """
        block = self.block.copy()
        if self.counted:
            expected = block[-1] * min(1, _MOST_ROWS / block[-1].sum())
            block = block.repeat((expected + random.random(len(expected))).astype(int), axis=1)
            block[-1] = 1
        for j in by_values(block[:numbers]):
            below, above = np.maximum(self.resolution[j], row_gaps(block[j])) / 2
            block[j] += random.uniform(-below, above)
        return block

    @property
    def _precision(self) -> Floats:
        return self.spread * 8 * float(np.finfo(self.block.dtype).eps)


def _is(model: type[Model] | Model, kind: type) -> bool:
    return issubclass(model if isinstance(model, type) else type(model), kind)


def sample_sizes(rows: int, width: int, k: int, wanted: int = 0) -> tuple[int, int]:
    """Return the most rows of the sample and of the larger one, for `k` clusters at most.

    The table has `rows` of `width` numbers. The larger sample has the rows that are `wanted`, or
    more. Where it is of no use, the two are equal.
    """
    size = max(min(_MOST_ROWS, _MOST_CELLS // width), k + k // 4)
    larger = min(int(_LARGER_SHARE * rows), _LARGER_ROWS, _LARGER_CELLS // width)
    larger *= larger >= 4 * size
    return size, max(size, larger, wanted)


def draw_sample(
    rows: da.Array,
    distinct: int,
    seed: int,
    workers: Workers,
    class_rows: Sequence[int] = (),
    means: Floats | None = None,
    pilot: Block | None = None,
    wanted: int = 0,
) -> Sample:
    """Sample `rows`, with at least `distinct` different ones if the table has them.

    `class_rows` counts the rows of each known class. Rows that may have gaps need the `means`
    (d, 1) that fill them. A `pilot` (d + 1, m) of rows taken at random saves a pass. It has no
    gaps, and its weights are scaled up to stand for all rows. `wanted` is as in `sample_sizes`.
    """

    def full(block: Block) -> Block:
        return block if means is None else filled(block, means)

    def keys(purpose: str) -> Callable[[int, int], Floats]:
        return partial(sampling_keys, seed, purpose)

    def sample(drawn: Block, whole: bool, larger: Sample | None = None) -> Sample:
        block = full(drawn := np.ascontiguousarray(drawn))
        anchored, observed = block if class_rows else None, None if block is drawn else drawn
        classes = len(class_rows)
        return Sample(classless(block, d), whole, found, anchored, classes, observed, means, larger)

    (n, width), d = rows.shape, rows.shape[1] - 1 - bool(class_rows)
    size, most = sample_sizes(n, width, distinct, wanted)
    importance: Callable[[Block], Floats] = itemgetter(-1)
    floor = 0.0
    if n > size:
        if pilot is None or not pilot[-1].any():
            even = _draw(
                rows, _PILOT_ROWS, lambda block: np.sign(block[-1]), 0, keys("pilot"), workers
            )
            check_weight(even.block[-1])
            pilot = classless(full(even.weighted(_PILOT_ROWS)), d)
        rarity = [n / len(class_rows) / count for count in class_rows]
        importance = _importance(pilot, rarity, seed)
        if n > 2 * most:  # else all rows are few enough to be merged
            floor = _floor(_importance(pilot, [], seed)(pilot), most)
    drawn = _draw(rows, most, importance, floor, keys(f"sample of {size}"), workers)
    check_weight(drawn.block[-1])
    blocks = [drawn.weighted(size), *([drawn.weighted(most)] if min(n, most) > size else [])]
    found = _distinct(blocks[0], d, distinct).shape[1]
    if found < distinct and n > size:
        rare = workers.reduce(
            rows,
            lambda block, _: _distinct(block[:, block[-1] > 0], d, distinct),
            lambda first, second: _distinct(np.hstack([first, second]), d, distinct),
        )
        blocks, found = [np.hstack([block, rare]) for block in blocks], rare.shape[1]
    return sample(blocks[0], n <= size, sample(blocks[1], False) if blocks[1:] else None)


def _floor(importance: Floats, size: int) -> float:
    """Return a priority that about `size` rows or more exceed, from the pilot's `importance` (m,).

    It rests on the median, since a few heavy rows would make the mean far too high.
    """
    there = importance[importance > 0]
    return float(0.9 * np.median(there) * len(there) / size)


def check_weight(weight: Floats) -> None:
    """Raise InputError if all of `weight` is zero."""
    if not weight.any():
        raise InputError("The sample weights are all zero. Give some rows a positive weight.")


def _importance(pilot: Block, rarity: list[float], seed: int) -> Callable[[Block], Floats]:
    """Return a function that gives the sampling importance (n,) of a block's rows.

    A third goes by weight, a third evenly to the clusters around landmarks, which are k-means++
    seeds of the `pilot` sample, and a third by squared distance from them. A small, distant group
    has either a landmark of its own or a large distance, so it is drawn. Known classes get a fourth
    part, in which `rarity` gives each an equal share.
    """
    landmarks = KMeans(draw_seeds(pilot, _LANDMARKS, "k-means++", stream(seed, "landmarks")))
    statistics = landmarks.summarize(pilot)
    weight = statistics.weight.sum()
    even = weight / _LANDMARKS / np.where(statistics.weight > 0, statistics.weight, weight)
    typical = statistics.objective / weight or 1.0

    def importance(block: Block) -> Floats:
        assigned = landmarks.assign(block)
        found: Floats = block[-1] * (
            1 + even[assigned.labels] + assigned.outlier_score**2 / typical
        )
        if rarity:
            found += block[-1] * np.array([*rarity, 0])[block[-2].astype(int)]
        return found

    return importance


def _draw(
    rows: da.Array,
    size: int,
    importance: Callable[[Block], Floats],
    floor: float,
    keys: Callable[[int, int], Floats],
    workers: Workers,
) -> Drawn:
    """Draw `size` rows by priority sampling, among those whose priority is above the `floor`."""

    def draw(block: Block, start: int) -> list[Drawn]:
        worth = importance(block).astype(float, copy=False)
        draws = keys(start, len(worth))
        return [Drawn(block, worth, worth / (1 - draws), floor).top(size)]

    def merge(first: list[Drawn], second: list[Drawn]) -> list[Drawn]:
        """Copy the rows only when some must go."""
        few = sum(len(own.priority) for own in first + second) <= size
        return first + second if few else [Drawn.joined(first + second).top(size)]

    parts = workers.reduce(rows, draw, merge)
    return Drawn.joined(parts) if parts[1:] else parts[0]


def _distinct(block: Block, d: int, most: int) -> Block:
    """Return up to `most` rows of `block` that differ in their d features."""
    for head in (4 * most, None):  # the first few rows are nearly always enough
        if has_gaps(rows := np.ascontiguousarray(block[:d, :head])):
            first = _conflicting(rows, most)
        else:
            by_row = np.ascontiguousarray(rows.T + 0.0)  # which makes -0 the same as 0
            first = np.unique(by_row.view(f"V{d * rows.itemsize}"), return_index=True)[1]
        if len(first) >= most:
            break
    return block[:, first[:most]]


def _conflicting(rows: Floats, most: int) -> Integers:
    """Pick up to `most` of `rows` (d, n), any two of which differ in a feature that both have.

    Rows that differ only in their gaps fit one centre, so they cannot fill two clusters.
    """
    left, picked = np.argsort(np.isnan(rows).sum(axis=0), kind="stable"), list[int]()
    while len(left) and len(picked) < most:
        picked.append(left[0])
        left = left[(np.abs(rows[:, left] - rows[:, left[:1]]) > 0).any(axis=0)]
    return np.array(picked, int)
