"""The step in which a column is recorded, read from the gaps around its repeated values."""

import numpy as np

from clustering.arrays import Floats

_ON_A_GRID = 0.98  # the share of rows with repeated values, from which every row has a step


def column_step(column: Floats) -> float:
    """0 for a column without repeats."""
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
    """(2, n) the gaps below and above each repeated value, as far as the next bear them out."""
    values, rows, counts = np.unique(column.astype(float), return_inverse=True, return_counts=True)
    if len(values) < 3:
        return np.zeros((2, len(column)))
    gaps = np.pad(np.diff(values), 1, mode="reflect")
    gaps = np.pad(np.min([2 * gaps[:-2], gaps[1:-1], 2 * gaps[2:]], axis=0), 1, mode="edge")
    return np.where(counts > 1, [gaps[:-1], gaps[1:]], 0)[:, rows]
