"""The signed logarithm, on which skewed columns are clustered."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Floats


@dataclass(frozen=True)
class LogScale:
    """Leaves values near `origin` as they are, and takes the log of distances beyond one `unit`.

    It rises everywhere, so it takes any number. The defaults give sign(x) log(1 + |x|).
    """

    origin: float = 0.0
    unit: float = 1.0

    def apply(self, values: Floats) -> Floats:
        return self._through(np.log1p, values)

    def undo(self, values: Floats) -> Floats:
        return self._through(np.expm1, values)

    def _through(self, curve: np.ufunc, values: Floats) -> Floats:
        offsets = values - self.origin
        curved: Floats = np.copysign(curve(np.abs(offsets) / self.unit), offsets)
        return curved * self.unit + self.origin
