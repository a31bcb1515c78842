"""Hamerly's bounds, with which K-means skips rows whose nearest centre cannot have changed.

They save work, and change no result. See Hamerly, "Making k-means even faster" (2010).
"""

import numpy as np

from clustering.arrays import Block, Floats, Integers, empty
from clustering.kernels.gaps import has_gaps
from clustering.kernels.nearest import relabel
from clustering.kernels.ranking import BOUND, LABEL
from clustering.kernels.screening import encode


class Bounds:
    """Each row's label in one block, and how far the centres may drift until it is in doubt.

    It also remembers whether the block has `gaps`, so that no fit looks for them in every pass,
    and the `shortlists` (n, m) of a fit with many centres. `tight` bounds are slower to find.
    """

    def __init__(self, gaps: bool | None = None, tight: bool = False) -> None:
        self._gaps, self._tight = gaps, tight
        self._rows: Floats = np.empty((2, 0))  # labels and bounds
        self._centers: Floats = np.empty(0)
        self._drift = 0.0
        self.shortlists: Integers = np.empty((0, 0), np.int32)

    @property
    def labels(self) -> Floats:
        """Each row's nearest (n,) of the centres of the last `update`, as floats."""
        labels: Floats = self._rows[LABEL]
        return labels

    @property
    def margins(self) -> Floats:
        """How much nearer (n,) each row's centre is than the next, after one `tight` update."""
        margins: Floats = self._rows[BOUND]
        return margins

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self.shortlists.nbytes

    def has_gaps(self, block: Block) -> bool:
        if self._gaps is None:
            self._gaps = has_gaps(block)
        return self._gaps

    def is_at(self, centers: Floats) -> bool:
        """Return whether the last `update` was to these `centers` (k, d)."""
        return self._centers is centers or np.array_equal(self._centers, centers)

    def update(
        self, block: Block, centers: Floats, track_sums: bool = False
    ) -> tuple[Floats, Floats | float]:
        """Bring the labels up to date for new `centers` (k, d). A feature that `block` lacks is 0.

        With `track_sums`, it returns the changes that the rows with a new label cause: (k, 5 + d)
        in the result of `sum_clusters`, and (k, d) or 0 in the weight that is absent.
        """
        before, self._centers = self._centers, centers
        if not len(before):
            before, self._rows = centers, empty((2, block.shape[1]), block.dtype)
            self._rows[:] = 0
        absent = np.zeros(centers.shape) if self.has_gaps(block) else None
        codes = encode(centers, block) if absent is None and not self._tight else None
        changes, self._drift = relabel(
            block, before, centers, self._rows, self._drift, track_sums, absent, codes
        )
        return changes, 0.0 if absent is None else absent
