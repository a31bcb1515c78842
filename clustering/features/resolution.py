"""Estimates the step in which a column is recorded, from the gaps around its repeated values."""

import numpy as np

from clustering.arrays import Floats

_ON_A_GRID = 0.98  # the share of rows with repeated values, from which every row has a step


def column_step(column: Floats) -> float:
    """Return the step between the values of `column` (n,), or 0 if none of them repeats."""
    values, counts = np.unique(column.astype(float), return_counts=True)
    if len(values) == 1 or counts.max() == 1:
        return 0.0
    if len(values) == 2:  # a flag: a step short of its gap lets the two values be two groups
        return 0.6 * float(np.ptp(values))
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])
    # Medians ignore stray values. Either one alone would overrate the step of some columns:
    # one with a dense group among sparse values, or with a few repeats among fine values.
    step = min(np.median(nearest[counts > 1]), np.median(nearest))
    if counts[counts > 1].sum() > _ON_A_GRID * len(column):  # an uneven grid, such as log counts
        step = max(step, np.median(row_gaps(column).mean(axis=0)))
    return float(step)


def row_gaps(column: Floats) -> Floats:
    """Return the gaps (2, n) below and above each row's value, or 0 if it is not repeated.

    A gap counts as at most twice its neighbours, so that one between groups is not taken for a
    step.
    """
    values, rows, counts = np.unique(column.astype(float), return_inverse=True, return_counts=True)
    if len(values) < 3:
        return np.zeros((2, len(column)))
    gaps = np.pad(np.diff(values), 1, mode="reflect")
    gaps = np.pad(np.min([2 * gaps[:-2], gaps[1:-1], 2 * gaps[2:]], axis=0), 1, mode="edge")
    return np.where(counts > 1, [gaps[:-1], gaps[1:]], 0)[:, rows]
