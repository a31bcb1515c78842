"""Numbers as a person would write them."""

import math

import numpy as np


def rounded(value: float, digits: int = 3, size: float | None = None) -> str:
    """Write `value` with the decimals that give `size`, by default itself, so many `digits`."""
    size = abs(value if size is None else size)
    if size and not 1e-4 <= size < 1e13:
        return f"{value:.{digits - 1}e}"
    decimals = max(0, digits - 1 - math.floor(math.log10(size or 1)))
    return f"{value:z,.{decimals}f}"


def beside(value: float | None, spread: float) -> str:
    """Write `value` with enough decimals to show differences of a fraction of `spread`."""
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return rounded(value, 2, spread) if spread >= 1e-4 else rounded(value)


def as_date(days: float) -> str:
    """Write a number of `days` since 1970 as the date that it falls on."""
    return str(np.datetime64(math.floor(days + 1e-6), "D"))


def percent(share: float) -> str:
    """Write `share` as a percentage, which is 0% or 100% only if it is exactly so."""
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{share:.1%}"
