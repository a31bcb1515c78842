"""Tells whole numbers that name something, such as postcodes, from those that measure it.

Losing a measurement is worse than keeping a code, so a column is skipped only if its name and its
values agree, or if no measurement has such values. Any other suspect is used, with a warning.
"""

import numpy as np

from clustering.arrays import Floats
from clustering.columns.column import Column
from clustering.columns.names import named_as_clusters, named_as_code, named_like_code
from clustering.columns.reasons import Reason

_SURE_PAIRS = 7  # where so many equal pairs are expected, none occurs once in a thousand times
_MOST_CLUSTERS = 100  # in a column that an earlier run left
_FEWEST_VALUES = 50  # for values to say anything without the name
# The fewest digits of a postcode or key, of a local phone number, and of a full one.
_CODE_DIGITS, _LOCAL_DIGITS, _PHONE_DIGITS = 5, 7, 9
_KEYS_PER_ROW = 4  # that were given out, at most, if some were filtered away
_UNIX_TIMES = (10, 13, 16, 19)  # digits, from seconds to nanoseconds


def judge_as_codes(column: Column, values: Floats, rows: int) -> Column:
    """Skip or mark a column of codes. `values` (n,) are a sample of its `rows`, in their order."""
    if not len(values) or (values % 1).any() or values.min() < -1:  # -1 often stands for none
        return column
    if named_as_clusters(column.name) and values.max() < _MOST_CLUSTERS:
        return column.skipped(Reason.EARLIER_CLUSTERS)
    if values.max() <= 2:  # whether there is a phone
        return column
    if named_as_code(column.name):
        return column.skipped(Reason.NUMBERED_CODES)
    digits = np.log10(np.maximum(values, 1)).astype(int) + 1
    judged = _by_values(column, values, digits, rows) if len(values) >= _FEWEST_VALUES else column
    if not named_like_code(column.name, whole=True):
        return judged
    # Amounts spread over orders of magnitude, and codes do not, but for lost leading zeros.
    long = np.median(digits) >= _LOCAL_DIGITS and np.mean(digits >= digits.max() - 1) > 0.8
    if long or judged.reason != column.reason:
        return column.skipped(Reason.NUMBERED_CODES)
    return column.since(Reason.PERHAPS_CODES)


def _by_values(column: Column, values: Floats, digits: Floats, rows: int) -> Column:
    """Judge whole `values` (n,), which have so many `digits` (n,), without the column's name."""
    length, steps = int(digits.min()), np.diff(values)
    if _like_dates(values):
        return column.since(Reason.PERHAPS_DATES, values[0])
    if never_repeat(values):  # as do ranks and running totals
        dense = np.ptp(values) < _KEYS_PER_ROW * rows
        keys = dense and length >= _CODE_DIGITS and (steps > 0).any() and (steps < 0).any()
        return column.skipped(Reason.NUMBERED_CODES) if keys else column.since(Reason.PERHAPS_CODES)
    rounded = np.isin(values % 10, (0, 5, 9)).mean() > 0.8  # as prices and estimates are
    if length < _CODE_DIGITS or digits.max() > length or rounded:
        return column
    first = values // 10.0 ** (length - 1)
    if length >= _PHONE_DIGITS and not (length in _UNIX_TIMES and first.max() == 1):
        # No amount crowds against a power of ten, and yet never passes it.
        full = np.mean(first == 9) > 0.05 and first.min() < 9
        return column.skipped(Reason.NUMBERED_CODES) if full else column.since(Reason.PERHAPS_CODES)
    different = len(np.unique(values))  # of which few would repeat, if they were measured so finely
    sparse = 3 * different < len(values) and 20 * different < np.ptp(values)
    return column.since(Reason.PERHAPS_CODES) if sparse else column


def _like_dates(values: Floats) -> bool:
    """Tell whether all whole `values` (n,) can be read as dates, as 20260131 can."""
    parts = (values // 10**4, 1901, 2099), (values // 100 % 100, 1, 12), (values % 100, 1, 31)
    return all(low <= part.min() and part.max() <= high for part, low, high in parts)


def never_repeat(values: Floats) -> bool:
    """Tell whether all `values` (n,) differ, although measurements in that range would not."""
    expected_pairs = len(values) * (len(values) - 1) / 2 / (np.ptp(values) + 1)
    return bool(expected_pairs > _SURE_PAIRS and len(np.unique(values)) == len(values))
