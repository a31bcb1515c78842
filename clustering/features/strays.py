"""Places the fences, and summarizes the columns again without the rows that lie beyond them.

A column's bulk is its range without the few most extreme values, and its fences lie a multiple of
that range further out. Random rows give a bulk that is too narrow, if anything. So a column that
stays within those fences has no strays, and only the others are read again for their exact tails.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from clustering.arrays import Floats
from clustering.engine.workers import Workers
from clustering.features.decoding import Decoder
from clustering.features.fences import Fences
from clustering.features.source import Source
from clustering.features.summary import ColumnSummary, summarize_rows
from clustering.inputs.table import Span
from clustering.job.keys import Job

_RANGES = 3  # from the bulk to a fence; where the bulk is the middle half, Tukey's outer fences
_NO_GROUP, _SCATTERED = (
    2,
    10,
)  # values that are no group even if close together, and if they are not
_ROWS_EACH = 25  # that a table needs for each of those
_MOST_STRAYS = 0.1  # of the rows
_DEVIATIONS = 4  # of a count in the random rows, that are allowed for

Tail = tuple[Floats, Floats]  # a feature's values (m,), and their rows' weights


@dataclass(frozen=True)
class Bulk:
    """The rows within the fences."""

    fences: Fences
    summary: ColumnSummary

    @property
    def crossed(self) -> Fences:
        """The `fences` if some row is beyond them. Else open ones, which cost nothing to check."""
        strays = self.summary.counts.used - self.summary.rows
        return self.fences if strays else Fences.open(len(self.fences.low))


def find_bulk(
    source: Source, summary: ColumnSummary, job: Job, workers: Workers, warn: Callable[[str], None]
) -> Bulk:
    """Return the fences for the table of this `summary`, and the summary of the rows inside."""
    columns = source.columns.used
    everything = Bulk(Fences.open(len(summary.low)), summary)
    # Where unscaled rows are brought to length 1, no value can be too large.
    unscaled = job.scale == "none" or (len(columns) == 1 and columns[0].width)
    if not job.min_share or (job.metric == "cosine" and unscaled):
        return everything
    fences = _place_fences(source, summary, job.min_share, workers)
    if not _breached(fences, summary):
        return Bulk(fences, summary)
    inside = summarize_rows(source, job.seed, workers, fences)
    strays = summary.rows - inside.rows
    if strays > max(_MOST_STRAYS, 2 * job.min_share) * summary.rows:
        warn(
            f"{strays:,} of {summary.rows:,} rows have a value far beyond the rest of its column. "
            "That is too many to be strays, so none is set aside. Use --skew even for long "
            "tails, and --exclude for columns that are nearly constant."
        )
        return everything
    return Bulk(fences, inside)


def _place_fences(
    source: Source, summary: ColumnSummary, min_share: float, workers: Workers
) -> Fences:
    decoder, (*columns, weights) = source.decoder, summary.subsample
    taken = len(weights) / summary.rows
    ends, rows, tails = np.array([summary.low, summary.high]), {}, {}
    numbers = np.array([not column.category for column in decoder.owners])
    numbers &= summary.low < summary.high
    for j in np.flatnonzero(numbers & ~summary.flags(decoder)).tolist():
        present = ~np.isnan(columns[j]) & (weights > 0)
        if len(values := np.sort(columns[j][present])):
            rows[j], tails[j] = round(len(values) / taken), (columns[j][present], weights[present])
            expected = _looked_past(rows[j], min_share)[1] * taken
            past = math.ceil(expected + _DEVIATIONS * math.sqrt(expected * (1 - taken)))
            past = min(past, (len(values) - 1) // 2)
            ends[:, j] = values[past], values[-1 - past]

    suspects = [j for j in _breached(_around(ends, numbers, decoder), summary) if j in rows]
    if suspects and taken < 1:
        read = partial(_read_tails, decoder, {j: ends[:, j] for j in suspects})
        parts = workers.read(read, source.table.spans(len(columns)))
        tails = {j: tuple(np.hstack([part[j] for part in parts])) for j in suspects}
    for j in suspects:
        ends[:, j] = _bulk_ends(
            tails[j], weights[weights > 0].mean(), ends[:, j], *_looked_past(rows[j], min_share)
        )
    return _around(ends, numbers, decoder)


def _looked_past(rows: int, min_share: float) -> tuple[int, int]:
    """Return the most values at a column's end that are no group, if together and if scattered."""
    below = min(math.ceil(round(min_share * rows, 6)) - 1, rows // 4)
    few = rows // _ROWS_EACH
    return max(below, min(_NO_GROUP, few)), max(below, min(_SCATTERED, few))


def _bulk_ends(tail: Tail, usual: float, inner: Floats, together: int, scattered: int) -> Floats:
    """Return the ends (2,) of a feature's bulk, given all its values beyond the `inner` ends (2,).

    A row counts as often as it has the `usual` weight, and at least once.
    """
    counts = np.clip(tail[1] / usual, 1, scattered + 1).round().astype(int)
    values = np.sort(np.r_[tail[0].repeat(counts), inner.repeat(scattered + 1)])
    sides = values[: scattered + 1], values[::-1][: scattered + 1]  # each from the outside in
    width = sides[1][-1] - sides[0][-1]

    def end(side: Floats) -> float:
        spans = np.abs(side[together:] - side[: len(side) - together])
        # In a column that is otherwise constant, there is no width to call values scattered by.
        groups = np.flatnonzero(spans <= (width or np.inf))
        return float(side[groups[0] + together] if len(groups) else side[-1])

    return np.array([end(side) for side in sides])


def _around(ends: Floats, numbers: np.ndarray, decoder: Decoder) -> Fences:
    """Return the fences around the bulk's `ends` (2, d), for the features that are `numbers`."""
    margin = _RANGES * (ends[1] - ends[0])
    for column, own in zip(decoder.columns, decoder.places, strict=True):
        if column.width:  # it is one vector, so a quiet element is measured by the widest
            margin[own] = np.fmax.reduce(margin[own]) or np.inf
    return Fences(
        np.where(numbers, ends[0] - margin, -np.inf), np.where(numbers, ends[1] + margin, np.inf)
    )


def _breached(fences: Fences, summary: ColumnSummary) -> list[int]:
    """Return the features that have a value beyond their fences."""
    beyond = (summary.low < fences.low) | (summary.high > fences.high)
    return [int(j) for j in np.flatnonzero(beyond)]


def _read_tails(decoder: Decoder, ends: dict[int, Floats], span: Span) -> dict[int, Floats]:
    """Return each feature's values that lie beyond its `ends`, above their weights, as (2, m)."""
    found: dict[int, list[Floats]] = {j: [] for j in ends}
    for batch in span.read(decoder.reads):
        raw = decoder.decode(batch)
        for j, (low, high) in ends.items():
            beyond = ((raw.values[j] < low) | (raw.values[j] > high)) & (raw.weights > 0)
            found[j].append(np.array([raw.values[j][beyond], raw.weights[beyond]]))
    return {j: np.hstack(pieces) for j, pieces in found.items()}
