"""A small weighted sample that stands in for all rows while starts are sought."""

from dataclasses import dataclass
from functools import cached_property, partial

import dask.array as da
import numpy as np

from clustering.arrays import Block, Floats
from clustering.features.moments import Moments
from clustering.models.centers import Centers
from clustering.workers import Workers

_MOST_ROWS, _MOST_CELLS = 2**15, 2**23


@dataclass(frozen=True)
class Sample:
    block: Block  # weighted so that sums over it estimate sums over all rows
    whole: bool  # it is the table
    distinct: int  # rows in the table, counted as far as was asked

    @cached_property
    def resolution(self) -> Floats:
        """(d,) the step in which each feature is recorded, at least what its precision can tell."""
        return np.array([_resolution(column) for column in self.block[:-1]])


def draw_sample(
    rows: da.Array, moments: Moments, distinct: int, seed: int, workers: Workers
) -> Sample:
    """Sample `rows` (n, d + 1), whose features have these `moments`.

    The sample has at least `distinct` different rows if the table does.
    """
    size = min(_MOST_ROWS, _MOST_CELLS // rows.shape[1])
    whole = rows.shape[0] <= size
    draw = _weighty if whole else partial(_draw, moments, size, seed)
    block = workers.reduce(rows, draw, _joined)
    found = _distinct(block, distinct).shape[1]
    if found < distinct and not whole:
        rare = workers.reduce(
            rows,
            lambda block, _: _distinct(_weighty(block), distinct),
            lambda first, second: _distinct(_joined(first, second), distinct),
        )
        block, found = _joined(block, rare), rare.shape[1]
    return Sample(np.ascontiguousarray(block), whole, found)


def _draw(moments: Moments, size: int, seed: int, block: Block, start: int) -> Block:
    """Half of the sample goes by weight and half by squared distance from the mean.

    The second half catches small, distant groups (Bachem, Lucic and Krause's lightweight coreset).
    """
    distances = Centers(np.ascontiguousarray(moments.mean)).assign(block).columns["distance"]
    importance = 1 + distances**2 / (moments.variance.sum() or 1)
    chance = np.minimum(block[-1] * importance * (size / 2 / moments.weight.max()), 1)
    # A row's draw depends on its position alone, not on the block that holds it.
    generator = np.random.Generator(np.random.PCG64([seed, *b"sample"]).advance(start))
    taken = np.flatnonzero(generator.random(len(chance)) < chance)
    drawn = block[:, taken]
    drawn[-1] /= chance[taken]
    return drawn


def _weighty(block: Block, start: int = 0) -> Block:
    return block[:, block[-1] > 0]


def _joined(first: Block, second: Block) -> Block:
    return np.concatenate([first, second], axis=1)


def _distinct(block: Block, most: int) -> Block:
    for head in (4 * most, None):  # the first few rows are nearly always enough
        first = np.unique(block[:-1, :head], axis=1, return_index=True)[1]
        if len(first) >= most:
            break
    return block[:, first[:most]]


def _resolution(column: Floats) -> float:
    values, counts = np.unique(column.astype(float), return_counts=True)
    if len(values) == 1:
        return 1.0
    precision = 32 * float(np.finfo(column.dtype).eps) * float(np.std(column, dtype=float))
    if counts.max() == 1:
        return precision
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])
    # Medians ignore stray values. Either one alone would overrate the step of some columns:
    # one with a dense group among sparse values, or with a few repeats among fine values.
    return max(min(float(np.median(nearest[counts > 1])), float(np.median(nearest))), precision)
