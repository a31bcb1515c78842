"""Warns of columns that are copies of each other, and so count several times."""

from collections.abc import Iterator, Sequence

import numpy as np

from clustering.arrays import Floats
from clustering.errors import listed
from clustering.job.advice import option

_CORRELATION = 0.9999  # which a copy in another unit keeps, even if it is rounded to three digits
_RANK_CORRELATION = 0.99
_FEWEST_ROWS, _MOST_ROWS = 20, 1000
_AT_ONCE = 256  # columns, so that no matrix of all pairs is held


def copy_warnings(names: Sequence[str], subsample: Floats) -> Iterator[str]:
    """Yield a warning for each set of copies among the columns of a `subsample` (d, m)."""
    if len(names) < 2 or subsample.shape[1] < _FEWEST_ROWS:
        return
    values = subsample[:, :: -(-subsample.shape[1] // _MOST_ROWS)]
    if sets := list(_sets(values)):
        copies = [names[j] for _, *others in sets for j in others]
        shown = listed((f"({listed(names[j] for j in own)})" for own in sets), 6)
        yield (
            f"These columns are copies of each other, perhaps in other units, so one fact counts "
            f"several times: {shown}. To count it once, add {option('exclude', copies)}."
        )


def _sets(values: Floats) -> Iterator[list[int]]:
    """Yield the positions of each set of copies among the columns `values` (d, m)."""
    directions, taken = _directions(values), set()
    for start in range(0, len(values), _AT_ONCE):
        close = np.abs(directions[start : start + _AT_ONCE] @ directions.T) > _CORRELATION
        for i, row in enumerate(close, start):
            others = [j for j in np.flatnonzero(row).tolist() if j > i and j not in taken]
            if i not in taken and (own := [j for j in others if _same_order(values[[i, j]])]):
                taken.update(own)
                yield [i, *own]


def _same_order(pair: Floats) -> bool:
    """Tell whether two columns (2, m) agree in all rows, and not just in a few distant ones."""
    pair = pair[:, ~np.isnan(pair).any(axis=0)]
    ranks = _directions(np.array([np.sort(own).searchsorted(own) for own in pair], float))
    commonest = max(np.unique(own, return_counts=True)[1].max() for own in pair)
    telling = pair.shape[1] - commonest >= _FEWEST_ROWS / 2
    return bool(telling and abs(ranks[0] @ ranks[1]) > _RANK_CORRELATION)


def _directions(values: Floats) -> Floats:
    """Centre each row of `values` (d, m), and bring it to length 1. A missing value becomes 0."""
    counts = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
    centred = np.nan_to_num(values - np.nansum(values, axis=1, keepdims=True) / counts)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    directions: Floats = centred / np.where(lengths > 0, lengths, 1)
    return directions
