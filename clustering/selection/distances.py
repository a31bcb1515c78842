"""The distances between a few thousand rows of the sample, which the scores of every K share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.engine.workers import Workers

_ROWS, _AT_ONCE = 3000, 256
NEAREST, _MUTUAL = 10, 6


@dataclass(frozen=True)
class Distances:
    block: Block  # of n rows
    matrix: Floats  # (n, n) Euclidean
    neighbours: Integers  # (n, j) each row's nearest other rows, the nearest first

    @classmethod
    def among(cls, sample: Block, random: np.random.Generator, workers: Workers) -> "Distances":
        block = np.ascontiguousarray(sample[:, random.permutation(sample.shape[1])[:_ROWS]])
        rows, n = block[:-1] - block[:-1].mean(axis=1, keepdims=True, dtype=float), block.shape[1]
        norms, j = np.square(rows).sum(axis=0), min(max(NEAREST, n // 10), n - 1)
        matrix, neighbours = np.empty((n, n), np.float32), np.empty((n, j), np.int32)

        def fill(part: slice) -> None:
            matrix[part] = norms[part, None] + norms - 2 * rows[:, part].T @ rows
            np.fill_diagonal(matrix[part, part], np.inf)
            nearest = matrix[part].argpartition(j, axis=1)[:, :j]
            order = np.take_along_axis(matrix[part], nearest, 1).argsort(axis=1)
            neighbours[part] = np.take_along_axis(nearest, order, 1)

        workers.map(fill, [np.s_[start : start + _AT_ONCE] for start in range(0, n, _AT_ONCE)])
        np.fill_diagonal(matrix, 0)
        return cls(block, np.sqrt(np.maximum(matrix, 0, out=matrix), out=matrix), neighbours)

    @cached_property
    def weights(self) -> Floats:
        """The rows' weights (n,), with a mean of 1."""
        weights: Floats = self.block[-1] / self.block[-1].mean(dtype=float)
        return weights

    def dense_contacts(self, labels: Integers) -> frozenset[tuple[int, int]]:
        """Return the pairs of clusters that meet where rows are as dense as is usual in one.

        This finds the corner at which two thin clusters join, which the test of valleys may miss.
        """
        nearest, contacts = self.neighbours[:, :_MUTUAL], set()
        apart = np.take_along_axis(self.matrix, nearest, 1)
        radii = apart.max(axis=1, initial=0)
        # Among many features, a sparse group's nearest rows may lie in a far, dense one.
        mutual = np.where(apart <= radii[nearest], labels[nearest], labels[:, None])
        for a in np.unique(labels).tolist():
            own = np.flatnonzero(labels == a)
            around = mutual[own[radii[own] <= np.median(radii[own])]]
            for b in set(np.unique(around).tolist()) - {a}:
                if len(own) > _MUTUAL + 1 and (around == b).sum(axis=1).max() > 1:
                    contacts.add((min(a, b), max(a, b)))
        return frozenset(contacts)
