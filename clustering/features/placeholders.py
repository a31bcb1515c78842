"""Warns of placeholders, which would decide the clusters by themselves."""

import re
from collections.abc import Iterator

import numpy as np

from clustering.arrays import Floats
from clustering.errors import listed
from clustering.features.decoding import Decoder
from clustering.features.fences import Fences
from clustering.features.summary import ColumnSummary


def placeholder_warnings(decoder: Decoder, summary: ColumnSummary, fences: Fences) -> Iterator[str]:
    """Yield a warning, with its remedy, for each likely placeholder.

    `summary` is of all rows, before any long tail was evened out.
    """
    placeholders: dict[tuple[str, bool], list[str]] = {}  # by value, and whether it is set aside
    for j, column in enumerate(decoder.owners):
        if not column.single or column.log:
            continue
        values = summary.subsample[j][~np.isnan(summary.subsample[j])]
        for end in (summary.low[j], summary.high[j]):
            if _is_placeholder(end, values):
                key = f"{end:.15g}", bool(fences.crossed(j, column.on_scale(end)))
                placeholders.setdefault(key, []).append(column.name)
    for (text, aside), names in placeholders.items():
        effect = "its rows are set aside as outliers" if aside else "will dominate the clusters"
        yield (
            f"{text} looks like a placeholder in {listed(names)}, and {effect}. "
            f"If it means missing, add --missing-values {text}."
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
