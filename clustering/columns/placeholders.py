"""Warns of numbers that stand for a missing value, and would decide the clusters by themselves."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from clustering.arrays import Floats
from clustering.columns.column import Column
from clustering.columns.statistics import Statistics
from clustering.errors import listed
from clustering.job.advice import option

_REFUSALS = (9, 77, 88, 97, 98, 99)  # as questionnaires code them
_FEWEST_ROWS = 3  # that have a placeholder, unless it is all nines
_UNMISTAKABLE = 100  # a smaller number is a true value in many a column


def placeholder_warnings(
    statistics: Mapping[Column, Statistics], is_wild: Callable[[Column, Any], bool]
) -> Iterator[str]:
    """Yield a warning for each likely placeholder, with advice that blanks no other column."""
    suspects: dict[float, list[Column]] = {}
    for column, found in statistics.items():
        for end in (found.low, found.high):
            if _is_placeholder(end, found.values):
                suspects.setdefault(end, []).append(column)
    for value, columns in suspects.items():
        text, names = _shortest(value), [column.name for column in columns]
        others = (found for column, found in statistics.items() if column not in columns)
        everywhere = abs(value) >= _UNMISTAKABLE and not any(
            found.low <= value <= found.high for found in others
        )
        advice = option("missing-values", [text] if everywhere else [f"{n}={text}" for n in names])
        aside = all(is_wild(column, value) for column in columns)
        effect = "its rows are set aside as outliers" if aside else "will dominate the clusters"
        yield (
            f"{text} looks like a placeholder in {listed(names)}, and {effect}. "
            f"If it means missing, add {advice}."
        )


def _shortest(value: float) -> str:
    """Write a number so that `missing_values` finds it, which also tries it as a float32."""
    narrow = value % 1 and float(np.float32(value)) == value
    return str(np.float32(value) if narrow else float(value)).removesuffix(".0")


def _is_placeholder(end: float, values: Floats) -> bool:
    """Tell whether a column's extreme value `end` stands apart from its other `values` (n,)."""
    rest = values[values != end]
    if (0 <= end < 9) or len(np.unique(rest[:: 1 + len(rest) // 1000])) < 3:
        return False
    repeats = len(values) - len(rest)
    if repeats < _FEWEST_ROWS and not re.fullmatch(r"-?9{3,}(\.9+)?", f"{end:.15g}"):
        return False
    gap = np.abs(rest - end).min()
    if gap > 10 * rest.std():
        return True
    if end < 0 <= rest.min():  # the only negative value
        spike = end == -1 and repeats > 2 * np.count_nonzero(rest < 1)
        return bool(spike or (end <= -9 and gap > rest.std() / 2))
    # The steps of a scale or an age are all in use, and then there is a gap.
    steps, counts = np.unique(rest, return_counts=True)
    scale = not (steps % 1).any() and len(steps) > 0.8 * (np.ptp(steps) + 1)
    thin = 10 * counts[-1] < counts.max()  # as the tail of a count is, in which gaps are chance
    tail = thin and repeats < 3 * max(counts[-1], _FEWEST_ROWS)
    return bool(end in _REFUSALS and end > steps[-1] + max(1, end / 10) and scale and not tail)
