"""Warns of placeholders and skew, which would decide the clusters by themselves."""

import re
from collections.abc import Iterator

import numpy as np

from clustering.arrays import Floats
from clustering.errors import listed
from clustering.features.decoding import Decoder
from clustering.features.strays import Bulk
from clustering.features.summary import ColumnSummary

_FEWEST_ROWS = 200  # in which a hundredth is more than one row


def column_warnings(decoder: Decoder, summary: ColumnSummary, bulk: Bulk) -> Iterator[str]:
    """Yield a warning, with its remedy, for each likely placeholder and for skewed columns.

    `summary` is of all rows, and `bulk` of those that are fitted.
    """
    placeholders: dict[tuple[str, bool], list[str]] = {}  # by value, and whether it is set aside
    skewed = []
    for j, column in enumerate(decoder.owners):
        if not column.single or column.log:
            continue
        values, fitted = (
            x[~np.isnan(x)] for x in (summary.subsample[j], bulk.summary.subsample[j])
        )
        odd = [end for end in (summary.low[j], summary.high[j]) if _is_placeholder(end, values)]
        for end in odd:
            key = f"{end:.15g}", bool(bulk.fences.crossed(j, end))
            placeholders.setdefault(key, []).append(column.name)
        if not odd and _is_skewed(fitted):
            skewed.append(column.name)
    for (text, aside), names in placeholders.items():
        effect = "its rows are set aside as outliers" if aside else "will dominate the clusters"
        yield (
            f"{text} looks like a placeholder in {listed(names)}, and {effect}. "
            f"If it means missing, add --missing-values {text}."
        )
    if skewed:
        yield (
            f"In {listed(skewed)}, a hundredth of the rows hold over half of the variance, and "
            f"will dominate the clusters. To even that out, add --log {','.join(skewed[:12])}."
        )


def _is_placeholder(end: float, values: Floats) -> bool:
    """Return whether a column's extreme value `end` lies far apart, and repeats or is all nines."""
    rest = values[values != end]
    if (0 <= end < 9) or len(np.unique(rest[:1000])) < 3:
        return False
    if len(values) - len(rest) < 3 and not re.fullmatch(r"-?9{3,}(\.9+)?", f"{end:.15g}"):
        return False
    apart = np.abs(rest - end).min() / rest.std()
    return bool(apart > 10 or (end <= -9 and rest.min() >= 0 and apart > 0.5))


def _is_skewed(values: Floats) -> bool:
    """Return whether a hundredth of the `values` (n,) hold over half of their variance."""
    # A log does nothing for a flag.
    if len(values) < _FEWEST_ROWS or not ((values > values.min()) & (values < values.max())).any():
        return False
    squares = np.sort(np.square(values - values.mean()))
    return bool(squares[-(len(values) // 100) :].sum() > squares.sum() / 2)
