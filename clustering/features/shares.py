"""The rules of `scale: auto`, which give flags, dummies and lists a fair share of the variance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clustering.arrays import Floats
from clustering.errors import listed
from clustering.features.decoding import Decoder
from clustering.features.summary import ColumnSummary

# A flag's whole variance lies in one cut, so at a number's variance it would win against any group.
# Left as 0 and 1, rows that differ in it are as far apart as one standard deviation of a number.
_FLAG_SCALE = 1.0
_DUMMY_SCALE = math.sqrt(2)  # the same distance, where two rows differ in two columns
_COIN_DEVIATION = math.sqrt(0.5)  # of the indicators of two even levels together
_LEAST_OVERLAPS = 3  # expected of independent flags, for none to be more than chance (e^-3 is 5%)
_MOST_NAMED = 6


@dataclass(frozen=True)
class Shares:
    """The features, by their places among all d, that are not scaled as plain numbers."""

    flags: list[list[int]]  # a number has one feature, and a category one for each level
    dummies: list[list[int]]
    categories: list[list[int]]
    lists: list[list[int]]

    @classmethod
    def of(cls, decoder: Decoder, summary: ColumnSummary) -> "Shares":
        is_flag = summary.flags(decoder)
        columns = list(zip(decoder.columns, decoder.places, strict=True))
        flags = [own for _, own in columns if is_flag[own[0]]]
        zero_or_one = [j for j, *levels in flags if not levels and summary.low[j] == 0]
        dummies = list(_dummy_sets(zero_or_one, summary.subsample))
        in_sets = set().union(*dummies)
        return cls(
            [own for own in flags if own[0] not in in_sets],
            dummies,
            [own for column, own in columns if column.category and not is_flag[own[0]]],
            [own for column, own in columns if column.width and len(columns) > 1],
        )

    def scale(self, standard: Floats, variance: Floats) -> Floats:
        """Return the scale (d,), from the `standard` one and the features' `variance` (d,)."""
        scale = standard.copy()
        for own in (*self.flags, *self.dummies):
            scale[own] = _FLAG_SCALE if len(own) == 1 else _DUMMY_SCALE
        for own in self.categories:  # none gains by being lopsided
            scale[own] = np.maximum(scale[own], _COIN_DEVIATION)
        for own in self.lists:
            # With a total variance of sqrt(w), w elements of noise blur squared distances as much
            # as one number does.
            scale[own] = math.sqrt(variance[own].sum() / math.sqrt(len(own))) or 1.0
        return scale

    def notes(self, decoder: Decoder) -> Iterator[str]:
        """Yield a sentence on what was recognised, unless one column has all the variance."""
        names = [column.name for column in decoder.owners]
        sets = (f"({listed((names[j] for j in own), _MOST_NAMED)})" for own in self.dummies)
        found = {
            "flags": [names[own[0]] for own in self.flags],
            "sets of dummies": list(sets),
            "lists": [names[own[0]] for own in self.lists],
        }
        parts = [f"{kind}: {listed(own, _MOST_NAMED)}" for kind, own in found.items() if own]
        if parts and len(decoder.columns) > 1:
            yield (
                f"Recognised {'; '.join(parts)}. Each gets a fair share of the variance, unless "
                "you add --scale standard."
            )


def _dummy_sets(flags: list[int], subsample: Floats) -> Iterator[list[int]]:
    """Yield the sets of `flags` of which no row of the `subsample` (d + 1, m) has two."""
    on = (subsample[flags] == 1) & (subsample[-1] > 0)
    sets: list[list[int]] = []
    taken: list[int] = []  # the rows of each set, as bits
    for i in np.flatnonzero(on.any(axis=1)).tolist():
        rows = int.from_bytes(np.packbits(on[i]).tobytes())
        # The latest set first, since dummies mostly stand side by side.
        home = next((s for s in reversed(range(len(sets))) if not taken[s] & rows), len(sets))
        if home == len(sets):
            sets.append([])
            taken.append(0)
        sets[home].append(i)
        taken[home] |= rows
    total = np.count_nonzero(subsample[-1])
    for own in sets:
        counts = on[own].sum(axis=1)
        overlaps = (counts.sum() ** 2 - counts @ counts) / 2 / total
        if len(own) > 1 and (counts.sum() == total or overlaps >= _LEAST_OVERLAPS):
            yield [flags[i] for i in own]
