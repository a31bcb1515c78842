"""Judges a column by all its rows: is it empty, constant, a row number, a code or a flag?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from clustering.arrays import Floats
from clustering.columns.codes import judge_as_codes
from clustering.columns.column import Column
from clustering.columns.reasons import Reason

_ALMOST_ALL = 0.95
_FEWEST_NUMBERED = 20  # rows, below which counting may be chance
_ROUNDINGS = 16  # units in the last place, by which sums of some dozen terms differ
_LOCATORS = (Reason.ROW_NUMBER, Reason.NUMBERED_CODES, Reason.EARLIER_CLUSTERS)


@dataclass(frozen=True)
class Statistics:
    """What a pass over the table found in one column of numbers."""

    rows: int
    low: float
    high: float
    mean: float
    variance: float
    weighs: bool  # some row that has a value has a weight
    counted: int  # rows that are 1 on from the row before
    restarts: int  # rows that do not move on in the same direction
    subsample: Floats  # (m,) random rows in their order, with NaN where the value is missing

    @property
    def values(self) -> Floats:
        return self.subsample[~np.isnan(self.subsample)]


def is_flag(column: Column, found: Statistics) -> bool:
    """Tell whether a column has just two values: two levels, or whole numbers that are 1 apart."""
    if column.category:
        return len(column.features) == 2
    if column.width or column.log_scale or found.high - found.low != 1 or found.low % 1:
        return False
    share = found.mean - found.low  # any value between the two would lower the variance
    return bool(np.isclose(found.variance, share * (1 - share), rtol=1e-7, atol=0))


def judge_by_missing(column: Column, missing: float) -> Column:
    """Skip a column of numbers in which nearly all values are `missing`, which is a share."""
    if missing == 1:
        return column.skipped(Reason.EMPTY)
    sparse = missing > _ALMOST_ALL and not column.named
    return column.skipped(Reason.SPARSE, missing) if sparse else column


def judge_by_values(
    columns: Sequence[Column], statistics: Mapping[str, Statistics], files: int
) -> list[Column]:
    """Skip the `columns` that their `statistics` rule out. `files` counts those of the table."""
    judged = [
        _judged(own, statistics[own.name], files) if own.used and own.name in statistics else own
        for own in columns
    ]
    if any(column.used for column in judged):
        return judged
    # Where nothing else is left, the user can only have meant these.
    pairs = zip(columns, judged, strict=True)
    return [before if now.reason in _LOCATORS else now for before, now in pairs]


def _judged(column: Column, found: Statistics, files: int) -> Column:
    if not found.weighs:
        return column.skipped(Reason.EMPTY)
    if column.named:
        return column
    if not found.variance or _only_rounding(found):
        return column.skipped(Reason.CONSTANT)
    if column.log or (column.reading and (column.reading.unit or column.reading.form != "number")):
        return column
    # A row number may have gaps from filtering, and may start again in each file.
    if found.rows >= _FEWEST_NUMBERED and 2 * found.counted > found.rows and found.restarts < files:
        return column.skipped(Reason.ROW_NUMBER)
    return judge_as_codes(column, found.values, found.rows)


def _only_rounding(found: Statistics) -> bool:
    """Tell whether values differ only as the results of one sum do, in float64 or in float32."""
    size, spread = max(abs(found.low), abs(found.high)), found.high - found.low
    if size > 2**23:  # from here on, a float32 is a whole number, which may well be exact
        return bool(spread <= _ROUNDINGS * np.spacing(size) and (found.low % 1 or found.high % 1))
    if spread <= _ROUNDINGS * np.spacing(size):
        return True
    if size < 1e-12 and found.low <= 0 <= found.high:  # a difference that should be 0 has few bits
        return not (np.frexp(found.values)[0] * 2**8 % 1).any()
    if spread > _ROUNDINGS * np.spacing(np.float32(size)) or not (found.values % 1).any():
        return False
    # A text file has the shortest digits of each float32.
    return all(x in (float(own := np.float32(x)), float(str(own))) for x in np.unique(found.values))


def count_steps(values: Floats) -> tuple[int, int]:
    """Return `Statistics.counted` and `restarts` for consecutive `values` (n,), rising or falling.

    Values that are not all whole, or do not begin in one direction, all count as restarts.
    """
    first = np.diff(values[:9])
    direction = -1 if (first < 0).sum() > (first > 0).sum() else 1
    if (direction * first > 0).sum() < 0.75 * len(first) or (first % 1).any() or (values % 1).any():
        return 0, len(values)
    steps = direction * np.diff(values)
    return int((steps == 1).sum()), int((steps <= 0).sum())
