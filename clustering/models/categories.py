"""The categorical part of a mixture: each component has a probability for each level."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from clustering.arrays import Floats


@dataclass(frozen=True)
class Categories:
    """The layout of the categorical columns, which are the last features of a block.

    A column has one indicator for each of its levels, which is either 0 or the column's scale. A
    component's centre there is the level's probability times that scale.
    """

    sizes: tuple[int, ...] = ()  # each column's number of levels
    scales: tuple[float, ...] = ()

    @property
    def width(self) -> int:
        """The number of indicators of all columns together."""
        return sum(self.sizes)

    @cached_property
    def units(self) -> Floats:
        """The value (width,) that each indicator has when it is on."""
        return np.repeat(np.array(self.scales, float), self.sizes)

    @cached_property
    def thresholds(self) -> Floats:
        """The values (width,) above which indicators are on. A filled-in gap leaves all off."""
        return self.units * (1 - 1e-6)

    def parts(self) -> Iterator[slice]:
        """Yield each column's slice of the indicators."""
        return (slice(*ends) for ends in pairwise(accumulate(self.sizes, initial=0)))

    def centers(self, weights: Floats) -> Floats:
        """Return centres (k, width) from the levels' positive `weights` (k, width)."""
        shares = weights.copy()
        for part in self.parts():
            shares[:, part] /= shares[:, part].sum(axis=1, keepdims=True)
        return shares * self.units

    def covariance(self, center: Floats) -> Floats:
        """Return the indicators' covariance (width, width) in a component at `center` (width,)."""
        matrix = np.diag(center * self.units)
        for part in self.parts():
            matrix[part, part] -= np.outer(center[part], center[part])
        return matrix

    def stretched(self, stretch: Floats) -> "Categories":
        """Return the layout after each indicator is multiplied by its `stretch` (width,)."""
        scales = (float((self.units * stretch)[part.start]) for part in self.parts())
        return Categories(self.sizes, tuple(scales))
