"""Finds the features that state one fact, such as "no internet" in each of seven columns."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.features.decoding import Decoder

_SAME = 0.95  # the rank correlation from which two features state one fact
_MOST_ROWS, _FEWEST_ROWS = 5000, 10
_AT_ONCE = 256  # features, so that no matrix of all pairs is held


@dataclass(frozen=True)
class Facts:
    """For each of d features, the first that says the same in another column, or else itself."""

    first: Integers  # (d,)
    sign: Floats  # (d,) -1 where the one falls as the other rises

    @classmethod
    def of(cls, decoder: Decoder, values: Floats) -> "Facts":
        """Compare the features in some rows' `values` (d or more, m). Lists take no part."""
        column = np.repeat(range(len(decoder.columns)), list(map(len, decoder.places)))
        first, sign = np.arange(len(column)), np.ones(len(column))
        places = np.flatnonzero([not owner.width for owner in decoder.owners])
        rows = values[places, :: 1 + values.shape[1] // _MOST_ROWS]
        ranks = np.reshape([_unit_ranks(own) for own in rows], rows.shape)
        for start in range(0, len(places), _AT_ONCE):
            correlations = ranks[start : start + _AT_ONCE] @ ranks.T
            for row, other in np.argwhere(np.abs(correlations) >= _SAME):
                i, j = places[start + row], places[other]
                if column[i] < column[j] and first[i] == i and first[j] == j:
                    first[j], sign[j] = i, np.sign(correlations[row, other])
        return cls(first, sign)

    def to_json(self, decoder: Decoder) -> list[list[str]]:
        """Return the sets that say the same: of columns if they do so throughout, else features."""
        owners, features = decoder.owners, decoder.features
        sets: dict[int, list[int]] = {}
        for j, i in enumerate(self.first.tolist()):
            if i != j:
                sets.setdefault(i, [i]).append(j)
        by_columns: dict[tuple[str, ...], list[dict[str, int]]] = {}
        for own in sets.values():
            # Of a flag's two levels, the one that goes with the first feature speaks for both.
            one_each = {owners[j].name: j for j in sorted(own, key=lambda j: self.sign[j])}
            by_columns.setdefault(tuple(sorted(one_each)), []).append(one_each)
        found = []
        for alike in by_columns.values():
            widest = max(len(owners[j].features) for j in alike[0].values())
            if len(alike) >= widest - 1:  # the last level follows from the others
                found.append([owners[j].name for j in sorted(alike[0].values())])
            else:
                found += [[features[j] for j in sorted(own.values())] for own in alike]
        return found


def _unit_ranks(values: Floats) -> Floats:
    """Return the centred ranks (m,) at length 1, or zeros if too few rows differ to show anything.

    A missing value has the middle rank.
    """
    ranks, present = np.zeros(len(values)), ~np.isnan(values)
    _, places, counts = np.unique(values[present], return_inverse=True, return_counts=True)
    if counts.sum() - counts.max(initial=0) >= _FEWEST_ROWS:
        ranks[present] = (counts.cumsum() - counts / 2 - counts.sum() / 2)[places]
        ranks /= np.linalg.norm(ranks)
    return ranks
