"""What a fit remembers of a block between iterations. It saves work, and changes no result."""

import numpy as np

from clustering.arrays import Block, Floats, empty
from clustering.kernels.nearest import relabel
from clustering.kernels.ranking import LABEL


class Bounds:
    """The labels of one block's rows, under the centres that it was last moved to."""

    def __init__(self) -> None:
        self._rows: Floats = np.empty((2, 0))  # labels and expiries
        self._centers: Floats = np.empty(0)
        self._drift = 0.0

    @property
    def labels(self) -> Floats:
        """(n,)"""
        labels: Floats = self._rows[LABEL]
        return labels

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    def is_at(self, centers: Floats) -> bool:
        return self._centers is centers or np.array_equal(self._centers, centers)

    def update(self, block: Block, centers: Floats, track_sums: bool = False) -> Floats:
        """If `track_sums`, returns what the rows that change their centre do to `sum_clusters`."""
        before, self._centers = self._centers, centers
        if not len(before):
            before, self._rows = centers, empty((2, block.shape[1]), block.dtype)
            self._rows[:] = 0
        changes, self._drift = relabel(block, before, centers, self._rows, self._drift, track_sums)
        return changes
