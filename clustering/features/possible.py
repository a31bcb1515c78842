"""Finds which of the requested numbers of clusters the rows allow."""

from collections.abc import Callable, Sequence

from clustering.errors import InputError, listed
from clustering.features.sample import Sample
from clustering.features.source import Source


def possible_ks(
    asked: Sequence[int], source: Source, sample: Sample, warn: Callable[[str], None]
) -> list[int]:
    """Return the `asked` Ks that the rows can fill. Warn of others, and raise if none remains."""
    table, label, (least, most) = source.table, source.columns.label, (sample.ks[0], sample.ks[-1])
    ks, reason = [k for k in asked if k in sample.ks], f"only {most:,} distinct rows"
    if label and sample.anchored is not None:
        seen = set(sample.anchored[-2].tolist())
        if lost := [level for i, level in enumerate(label.levels) if i not in seen]:
            raise InputError(
                f'{table.name}: all rows of class "{lost[0]}" in "{label.name}" were dropped, or '
                "weigh nothing. Mend those rows, or empty their label."
            )
        reason = f"{least:,} known classes"
        if max(asked) > most:
            reason += f", and rows for {most - least:,} more clusters"
    if not ks:
        way, limit = ("Raise", least) if max(asked) < least else ("Lower", most)
        raise InputError(
            f"{table.name}: K {listed(asked, 3)} does not suit {reason}. {way} --k to {limit}."
        )
    if len(ks) < len(asked):
        others = listed(k for k in asked if k not in ks)
        warn(f"There are {reason}, so K {others} could not be tried.")
    return ks
