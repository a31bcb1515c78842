"""The categories of a mixture: in each component, a probability for each level of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from clustering.arrays import Floats


@dataclass(frozen=True)
class Categories:
    """They are the last features, as indicators that are 0 or their category's height.

    A component's centre there is each level's probability times that height.
    """

    sizes: tuple[int, ...] = ()
    scales: tuple[float, ...] = ()

    @property
    def width(self) -> int:
        return sum(self.sizes)

    @property
    def units(self) -> Floats:
        """(width,) each indicator's height."""
        return np.repeat(np.array(self.scales, float), self.sizes)

    @property
    def thresholds(self) -> Floats:
        """(width,) above these an indicator is on. A missing value, filled in, leaves all off."""
        return self.units * (1 - 1e-6)

    def parts(self) -> Iterator[slice]:
        return (slice(*ends) for ends in pairwise(accumulate(self.sizes, initial=0)))

    def centers(self, weights: Floats) -> Floats:
        """(k, width) from the positive `weights` (k, width) of the levels."""
        shares = weights.copy()
        for part in self.parts():
            shares[:, part] /= shares[:, part].sum(axis=1, keepdims=True)
        return shares * self.units

    def covariance(self, center: Floats) -> Floats:
        """(width, width) of the indicators, in a component with this `center` (width,)."""
        matrix = np.diag(center * self.units)
        for part in self.parts():
            matrix[part, part] -= np.outer(center[part], center[part])
        return matrix

    def stretched(self, stretch: Floats) -> "Categories":
        scales = (float((self.units * stretch)[part.start]) for part in self.parts())
        return Categories(self.sizes, tuple(scales))
