"""Projects the rows around the border between two parts of a block: through it, and along it.

A row lies near many borders. So the rows are copied once, part by part, for all borders.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers

MOST_WHITENED = 100  # features; beyond them the discriminant is the line between the means
_FOLDS = 5
_POWER_STEPS = 8


class _Part:
    """Some rows (d, n) in float64, dealt in turn into folds."""

    def __init__(self, block: Block, places: Integers) -> None:
        own = block.take(places, axis=1).astype(float, copy=False)
        self.places, self.rows, self.weights = places, own[:-1], own[-1]
        self.mean = self.rows @ self.weights / self.weights.sum()

    @cached_property
    def squares(self) -> Floats:
        """The rows' squared lengths (n,)."""
        squares: Floats = np.einsum("dn,dn->n", self.rows, self.rows)
        return squares

    @cached_property
    def outside(self) -> NDArray[np.bool_]:
        """Which rows (folds, n) lie outside each fold."""
        outside: NDArray[np.bool_] = (
            np.arange(len(self.weights)) % _FOLDS != np.arange(_FOLDS)[:, None]
        )
        return outside

    @cached_property
    def means(self) -> Floats:
        """The mean (folds, d) of the rows outside each fold."""
        shares = self.outside * self.weights
        means: Floats = shares @ self.rows.T / shares.sum(axis=1, keepdims=True)
        return means

    def scatters(self) -> Floats:
        """Return the scatter (folds, d, d) of the rows outside each fold, about their `means`."""
        gaps = (self.rows - self.mean[:, None]) * self.weights**0.5
        inside = [own @ own.T for own in (gaps[:, f::_FOLDS].copy() for f in range(_FOLDS))]
        shifts = (self.means - self.mean) * (self.outside @ self.weights)[:, None] ** 0.5
        scatters: Floats = np.tensordot(1 - np.eye(_FOLDS), inside, 1)
        scatters -= shifts[:, :, None] * shifts[:, None]
        return scatters


class PartedRows:
    """The n rows of a block (d + 1, n), each of which lies in one of m parts."""

    def __init__(self, block: Block, labels: Integers) -> None:
        self.labels, self.weights = labels, block[-1].astype(float)
        self.parts = [_Part(block, np.flatnonzero(labels == p)) for p in range(labels.max() + 1)]
        self.means = np.array([part.mean for part in self.parts])
        # (m, n), which order the means by their distance from each row
        self.ranks = np.empty((len(self.parts), len(labels)))
        halves = np.vecdot(self.means, self.means)[:, None] / 2
        for part in self.parts:
            self.ranks[:, part.places] = halves - self.means @ part.rows


class Neighbourhood:
    """The n rows of the parts `which`. The border lies between the first two."""

    def __init__(self, rows: PartedRows, which: Integers) -> None:
        self._all, self._which, self._parts = rows, which, [rows.parts[p] for p in which]
        self._near = np.flatnonzero(np.isin(rows.labels, which, kind="table"))
        self._places = [self._near.searchsorted(part.places) for part in self._parts]
        self._step = rows.means[which[1]] - rows.means[which[0]]
        self.weights = rows.weights[self._near]
        self.sides = np.zeros(len(self._near), int)  # -1 in the first part, and 1 in the second
        self.sides[self._places[0]], self.sides[self._places[1]] = -1, 1

    def along_discriminant(self) -> Floats | None:
        """Return each row's place (n,) from the first mean, at 0, to the second, at 1.

        A row's direction is found without its fold. It is None if a side has a single row, or if
        the two means coincide.
        """
        first, second = self._parts[:2]
        if min(len(first.weights), len(second.weights)) < 2:
            return None
        directions = steps = second.means - first.means
        if (d := steps.shape[1]) <= MOST_WHITENED:
            scatters = first.scatters() + second.scatters()
            # The fewer the rows, the more their scatter is taken to be round.
            rows = first.outside.sum(axis=1) + second.outside.sum(axis=1)
            shrinkage = np.minimum(1, 2 * d / rows + 1e-3)[:, None, None]
            ridge = shrinkage * np.linalg.trace(scatters)[:, None, None] / d
            matrices = (1 - shrinkage) * scatters + np.where(ridge > 0, ridge, 1) * np.eye(d)
            directions = np.linalg.solve(matrices, steps[:, :, None])[:, :, 0]
        if not (lengths := np.vecdot(directions, steps)).all():
            return None
        directions, folds = directions / lengths[:, None], np.empty_like(self.sides)
        for side in (self.sides < 0, self.sides == 0, self.sides > 0):
            folds[side] = np.arange(side.sum()) % _FOLDS
        along: Floats = -np.vecdot(directions, first.means)[folds]
        for part, places in zip(self._parts, self._places, strict=True):
            along[places] += (directions @ part.rows)[folds[places], np.arange(len(places))]
        return along

    def in_prism(self, along: Floats) -> NDArray[np.bool_]:
        """Return which rows (n,), moved from `along` (n,) onto the border, no other part takes."""
        slopes = self._all.means[self._which] @ self._step
        ranks = self._all.ranks[self._which].take(self._near, 1) + np.outer(slopes, along - 0.5)
        inside: NDArray[np.bool_] = ranks[:2].min(axis=0) <= ranks.min(axis=0)
        return inside

    def across(self, along: Floats) -> Floats:
        """Return those moved rows' places (n,) in roughly the direction of the border's extent.

        That is the principal axis of the two parts' rows, by power iteration from the farthest.
        Those rows are moved and centred only within the products, which spares a copy.
        """
        pair, step, members = self._parts[:2], self._step, np.hstack(self._places[:2])
        origin = np.add(*(part.rows.sum(axis=1) for part in pair)) / len(members)
        shifts = along[members] - along[members].mean()

        def onto(axis: Floats) -> Floats:
            places: Floats = np.hstack([axis @ part.rows for part in pair])
            places -= axis @ origin + axis @ step * shifts
            return places

        def summed(factors: Floats) -> Floats:
            first, second = np.split(factors, [len(pair[0].weights)])
            total: Floats = pair[0].rows @ first + pair[1].rows @ second
            total -= origin * factors.sum() + step * (shifts @ factors)
            return total

        # Each moved row's squared length, but for a constant.
        squares = np.hstack([part.squares for part in pair]) - 2 * onto(origin)
        squares -= shifts * (2 * onto(step) + 2 * step @ origin + step @ step * shifts)
        axis = summed(np.eye(1, len(members), squares.argmax())[0])
        for _ in range(_POWER_STEPS):
            axis = summed(onto(axis))
            axis /= np.linalg.norm(axis) or 1
        across: Floats = -(axis @ step) * along
        for part, places in zip(self._parts, self._places, strict=True):
            across[places] += axis @ part.rows
        return across
