"""Estimates the step in which a column is recorded, from the gaps around its repeated values."""

import numpy as np

from clustering.arrays import Floats, Integers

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
        step = max(step, np.median(_value_gaps(values, counts).mean(axis=0).repeat(counts)))
    return float(step)


def row_gaps(column: Floats) -> Floats:
    """Return the gaps (2, n) below and above each row's value, or 0 if it is not repeated."""
    values, counts = np.unique(column, return_counts=True)
    if not 2 < len(values) < len(column):
        return np.zeros((2, len(column)))
    rows = np.empty(len(column), int)
    rows[column.argsort()] = np.arange(len(values)).repeat(counts)
    return _value_gaps(values.astype(float), counts).take(rows, axis=1)


def _value_gaps(values: Floats, counts: Integers) -> Floats:
    """Return those gaps (2, m) for three or more ascending `values` that have these `counts`.

    A gap counts as at most twice its neighbours, so that one between groups is not taken for a
    step.
    """
    gaps = np.diff(values)
    beside = 2 * np.concatenate([gaps[1:2], gaps, gaps[-2:-1]])
    gaps = np.minimum(gaps, np.minimum(beside[:-2], beside[2:]))
    gaps = np.concatenate([gaps[:1], gaps, gaps[-1:]])
    return np.where(counts > 1, [gaps[:-1], gaps[1:]], 0)
