"""The first pass over a table, whose summary of the columns decides their use and their scaling."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers
from clustering.columns.column import Column
from clustering.columns.copies import copy_warnings
from clustering.columns.notes import surprises
from clustering.columns.placeholders import placeholder_warnings
from clustering.columns.reasons import Reason
from clustering.columns.statistics import (
    Statistics,
    count_steps,
    is_flag,
    judge_by_missing,
    judge_by_values,
)
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.features.decoding import LIGHTEST, Counts, Decoder, Raw
from clustering.features.fences import Fences
from clustering.features.moments import Moments
from clustering.features.scaler import Scaler, out_of_range, quartiles
from clustering.features.source import Source
from clustering.inputs.table import Span, Table
from clustering.randomness import sampling_keys

_SUBSAMPLE_ROWS, _SUBSAMPLE_CELLS = 2**15, 2**21


@dataclass(frozen=True)
class ColumnSummary:
    """Counts, moments, ranges and a subsample of d unscaled features. Those of batches add up."""

    counts: Counts
    rows: int  # that are summarized: those used, less any strays
    moments: Moments  # as one group
    low: Floats  # (d,)
    high: Floats  # (d,)
    steps: Integers  # (2, d) each feature's Statistics.counted and restarts
    subsample: Floats  # (d + 1, m) rows taken at random, with their weights

    def __add__(self, other: "ColumnSummary") -> "ColumnSummary":
        return ColumnSummary(
            self.counts + other.counts,
            self.rows + other.rows,
            self.moments + other.moments,
            np.fmin(self.low, other.low),
            np.fmax(self.high, other.high),
            self.steps + other.steps,
            np.hstack([self.subsample, other.subsample]),
        )

    def select(self, features: list[int]) -> "ColumnSummary":
        low, high, steps = self.low[features], self.high[features], self.steps[:, features]
        return ColumnSummary(
            self.counts,
            self.rows,
            self.moments.select(features),
            low,
            high,
            steps,
            self.subsample[[*features, -1]],
        )

    def pilot(self, scaler: Scaler) -> Block:
        """Return the subsample as a scaled block, whose weights stand for all rows."""
        block = np.empty(self.subsample.shape, np.float32)
        scaler.place(np.ascontiguousarray(self.subsample[:-1]), block[:-1])
        block[-1] = self.subsample[-1] * (self.rows / max(len(block[-1]), 1))
        return block

    def statistics(self, decoder: Decoder) -> dict[Column, Statistics]:
        """Return what was found in each column, or in the first feature of one that has several."""
        moments, variance = self.moments, self.moments.variance[0]
        return {
            column: Statistics(
                self.counts.used,
                self.low[j],
                self.high[j],
                moments.mean[0, j],
                variance[j],
                bool(moments.weight[0, j]),
                self.steps[0, j],
                self.steps[1, j],
                self.subsample[j],
            )
            for column, (j, *_) in zip(decoder.columns, decoder.places, strict=True)
        }

    def flags(self, decoder: Decoder) -> NDArray[np.bool_]:
        """Return which features (d,) come from a flag."""
        flags = [is_flag(*pair) for pair in self.statistics(decoder).items()]
        return np.repeat(flags, list(map(len, decoder.places)))

    def scaler(self, decoder: Decoder, method: str, metric: str) -> Scaler:
        """Return the scaler for the `method` standard, robust or none."""
        mean, deviation = self.moments.mean[0], np.sqrt(self.moments.variance[0])
        quarters = quartiles(self.subsample[:-1], self.subsample[-1])
        median, spread = quarters[1], quarters[2] - quarters[0]
        # A mean that an outlier has dragged far off would cost all other rows their digits.
        dragged = (spread > 0) & (np.abs(mean - median) > 100 * spread)
        robust = (method == "robust") & ~np.isnan(median)
        center = np.where(robust | dragged, median, mean)
        scale = np.where(robust & (spread > 0), spread, deviation)
        # A list is one vector, whose directions would be bent by scaling each on its own.
        scaled = np.array([method != "none" and not column.width for column in decoder.owners])
        # Centring moves no Euclidean cluster, and leaves float32 its digits. It does change angles.
        center = np.where(scaled | (metric != "cosine"), center, 0.0)
        scale = np.where(scaled & (scale > 0), scale, 1.0)
        for column in (column for column in decoder.columns if column.category):
            # Together its indicators vary as much as one number. A mixture needs 0 to stay 0.
            own = np.array([owner is column for owner in decoder.owners])
            scale[own] = np.linalg.norm(deviation[own]) or 1.0
            center[own] = mean[own] if metric == "cosine" else 0.0
        return Scaler(tuple(decoder.features), center, scale, mean, metric)


def summarize_columns(
    source: Source, seed: int, workers: Workers, warn: Callable[[str], None]
) -> tuple[Source, ColumnSummary]:
    """Read the table, and return the source and the summary of the columns worth clustering by."""
    table, decoder = source.table, source.decoder
    found = summarize_rows(source, seed, workers, Fences.open(len(decoder.features)))

    gaps = dict(zip(decoder.names, found.counts.missing / table.rows, strict=True))
    judged = [
        judge_by_missing(own, gaps[own.name]) if own.single else own for own in decoder.columns
    ]
    sparse = sum(not column.used for column in judged)
    emptied = decoder.missing == "drop" or not found.counts.used
    if not (sparse and emptied):  # else they took nearly every row with them
        check_rows_remain(table, decoder, found.counts, float(found.moments.weight.max()) or sparse)
        if not (finite := np.isfinite(found.moments.scatter[0])).all():
            raise out_of_range(decoder.owners[finite.argmin()].name)
        statistics = {c.name: own for c, own in found.statistics(decoder).items() if c.single}
        judged = judge_by_values(judged, statistics, len(table.files))
    if empty := [own.name for own in judged if own.named and own.reason == Reason.EMPTY]:
        raise InputError(
            f'{table.name}: column "{empty[0]}" has no values. Take it out of --features.'
        )

    # Rows may have been dropped for columns that are now skipped.
    again = decoder.missing == "drop" and any(gaps[own.name] for own in judged if not own.used)
    pairs = zip(judged, decoder.columns, strict=True)
    changed = [now for now, old in pairs if now.reason != old.reason and not (again and now.used)]
    settled = source.updated(*changed)
    for warning in surprises(changed):
        warn(warning)
    if again:
        return summarize_columns(settled, seed, workers, warn)
    kept = (places for own, places in zip(judged, decoder.places, strict=True) if own.used)
    return settled, found.select([j for places in kept for j in places])


def value_warnings(decoder: Decoder, summary: ColumnSummary, fences: Fences) -> Iterator[str]:
    """Yield the warnings of placeholders and copies, from a `summary` with no tail evened out."""
    statistics = {
        c: own for c, own in summary.statistics(decoder).items() if c.single and not c.log
    }
    places = dict(zip(decoder.columns, decoder.places, strict=True))
    yield from placeholder_warnings(
        statistics, lambda own, value: bool(fences.crossed(places[own][0], own.on_scale(value)))
    )
    numbers = {own.name: found for own, found in statistics.items() if not is_flag(own, found)}
    yield from copy_warnings(list(numbers), np.array([own.subsample for own in numbers.values()]))


def summarize_rows(source: Source, seed: int, workers: Workers, fences: Fences) -> ColumnSummary:
    """Read the table, and return the summary of the rows within the `fences`."""
    table, decoder = source.table, source.decoder
    width = len(decoder.features)
    share = min(_SUBSAMPLE_ROWS, _SUBSAMPLE_CELLS // width) / table.rows
    summarize = partial(_summarize_span, decoder, fences, share, seed)
    return workers.read_and_merge(summarize, table.spans(width))


def check_rows_remain(table: Table, decoder: Decoder, counts: Counts, weight: float) -> None:
    """Raise InputError if every row was dropped, or if all weigh nothing."""
    if not counts.used:
        raise InputError(
            f"{table.name}: there are no rows left. {decoder.account(counts)} "
            "Use --missing mean, or leave such columns out with --exclude."
        )
    if weight < LIGHTEST * counts.used:
        raise InputError(
            f'{table.name}: the weights in column "{decoder.weight}" are all zero, or nearly. '
            "Multiply them by a power of ten, or name another column in --weight."
        )


def _summarize_span(
    decoder: Decoder, fences: Fences, share: float, seed: int, span: Span
) -> ColumnSummary:
    single = [column.single for column in decoder.owners]

    def of(raw: Raw, first_row: int) -> ColumnSummary:
        taken = np.flatnonzero(
            sampling_keys(seed, "glimpse", first_row, raw.counts.read)[raw.used] < share
        )
        return ColumnSummary(
            raw.counts,
            len(raw.weights),
            Moments.of(raw.values, raw.weights),
            np.array([np.fmin.reduce(values, initial=np.nan) for values in raw.values]),
            np.array([np.fmax.reduce(values, initial=np.nan) for values in raw.values]),
            np.array(
                [
                    count_steps(x) if one else (0, 0)
                    for x, one in zip(raw.values, single, strict=True)
                ]
            ).T,
            np.array([values[taken] for values in (*raw.values, raw.weights)]),
        )

    batches = span.read(decoder.reads)
    return reduce(
        operator.add, (of(fences.inside(decoder.decode(b)), b.first_row) for b in batches)
    )
