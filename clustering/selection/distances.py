"""The distances between a few thousand rows of the sample, which the scores of every K share."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats, Integers

_ROWS, _AT_ONCE, _NEIGHBOURS = 3000, 256, 6


@dataclass(frozen=True)
class Distances:
    block: Block  # of n rows
    matrix: Floats  # (n, n) Euclidean
    neighbours: Integers  # (n, j) each row's mutual nearest rows, padded with itself
    radii: Floats  # (n,) the distance to each row's j-th nearest

    @classmethod
    def among(cls, sample: Block, random: np.random.Generator) -> "Distances":
        block = np.ascontiguousarray(sample[:, random.permutation(sample.shape[1])[:_ROWS]])
        rows, n = block[:-1] - block[:-1].mean(axis=1, keepdims=True, dtype=float), block.shape[1]
        norms, j = np.square(rows).sum(axis=0), min(_NEIGHBOURS + 1, n)
        matrix, neighbours = np.empty((n, n), np.float32), np.empty((n, j), int)
        for part in (np.s_[start : start + _AT_ONCE] for start in range(0, n, _AT_ONCE)):
            matrix[part] = norms[part, None] + norms - 2 * rows[:, part].T @ rows
            neighbours[part] = matrix[part].argpartition(j - 1, axis=1)[:, :j]
        np.fill_diagonal(matrix, 0)
        np.sqrt(np.maximum(matrix, 0, out=matrix), out=matrix)
        apart = np.take_along_axis(matrix, neighbours, 1)
        radii = apart.max(axis=1)
        # Among many features, a sparse group's nearest rows may lie in a far, dense one.
        mutual = np.where(apart <= radii[neighbours], neighbours, np.arange(n)[:, None])
        return cls(block, matrix, mutual, radii)
