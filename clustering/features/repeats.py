"""Finds rows that are copies of others, as a join makes them. Copies are no evidence of groups."""

from typing import NamedTuple

import numpy as np

from clustering.arrays import Floats, Integers

_COPIED = 1.5  # rows for each distinct one, from which copies would pass for dense spots
_FEWEST_DISTINCT = 30  # below which the repeated rows are themselves the groups
_USUAL = 0.98  # of the distinct rows. One that repeats more often, such as all zeros, is common
_CHANCE = 0.05  # that a row meets its twin, if the columns were independent
_FEW_VALUES = 10


class Repeats(NamedTuple):
    """How many of some rows repeat an earlier one."""

    repeated: int
    rows: int
    originals: Integers | None  # the places of the rows that count, if the others are copies


def find_repeats(features: Floats) -> Repeats:
    """Count the repeated rows of `features` (d, n), and tell copies from coincidences."""
    d, n = features.shape
    by_row = np.ascontiguousarray(features.T).view(f"V{d * features.itemsize}")
    _, first, counts = np.unique(by_row, return_index=True, return_counts=True)
    usual = int(np.quantile(counts, _USUAL))
    copied = len(first) >= _FEWEST_DISTINCT and np.minimum(counts, usual).mean() >= _COPIED
    if not copied or _coincide(features[:, first], counts):
        return Repeats(n - len(first), n, None)
    return Repeats(n - len(first), n, np.sort(first.repeat(-(-counts // usual))))


def _coincide(distinct: Floats, counts: Integers) -> bool:
    """Return whether the `distinct` rows (d, m) may have their `counts` (m,) by chance.

    So they may on a grid that they crowd, or as answers to a survey, of which many are given once.
    """
    shares = [np.unique(values, return_counts=True)[1] / len(counts) for values in distinct]
    crowded = len(counts) * np.prod([own @ own for own in shares]) > _CHANCE
    survey = max(map(len, shares)) <= _FEW_VALUES and (counts == 1).mean() > 0.25
    return bool(crowded or survey)
