"""The first pass over a table, whose summary of the columns decides their use and their scaling."""

import operator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers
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
_ALMOST_ALL = 0.95
_FEWEST_NUMBERED = 20  # rows, below which counting up may be chance
_ROW_NUMBER = "a row number"


@dataclass(frozen=True)
class ColumnSummary:
    """Counts, moments, ranges and a subsample of d unscaled features. Those of batches add up."""

    counts: Counts
    rows: int  # that are summarized: those used, less any strays
    moments: Moments  # as one group
    low: Floats  # (d,)
    high: Floats  # (d,)
    steps: Integers  # (2, d) how often a row's value is the one before plus 1, and is not above it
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

    def flags(self, decoder: Decoder) -> NDArray[np.bool_]:
        """Return which features (d,) are columns of just two whole numbers that are 1 apart."""
        plain = np.array([column.single and not column.log_scale for column in decoder.owners])
        flags: NDArray[np.bool_] = plain & (self.high - self.low == 1) & (self.low % 1 == 0)
        # Any value between the two would lower the variance.
        mean, variance = (self.moments.mean[0] - self.low)[flags], self.moments.variance[0, flags]
        flags[flags] = np.isclose(variance, mean * (1 - mean), rtol=1e-7, atol=0)
        return flags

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


def summarize_columns(source: Source, seed: int, workers: Workers) -> tuple[Source, ColumnSummary]:
    """Read the table, and return the source and the summary of the columns worth clustering by.

    Constant, almost empty and row-number columns are skipped, unless the user named the features.
    """
    table, decoder = source.table, source.decoder
    found = summarize_rows(source, seed, workers, Fences.open(len(decoder.features)))

    gaps = dict(zip(decoder.names, found.counts.missing / table.rows, strict=True))
    unusable = {
        name: "has no values" if gaps[name] == 1 else f"is {gaps[name]:.1%} missing"
        for name in (column.name for column in decoder.columns if column.single)
        if gaps[name] == 1 or (gaps[name] > _ALMOST_ALL and not source.named)
    }
    emptied = decoder.missing == "drop" or not found.counts.used
    if not (unusable and emptied):  # else they took nearly every row with them
        check_rows_remain(
            table, decoder, found.counts, float(found.moments.weight.max()) or len(unusable)
        )
        unusable = _unusable(source, found) | unusable
    if source.named and unusable:
        name = next(iter(unusable))
        raise InputError(f'{table.name}: column "{name}" has no values. Take it out of --features.')

    numbers = [
        pa.field(name, pa.int64()) for name, reason in unusable.items() if reason == _ROW_NUMBER
    ]
    settled = source.skipping(unusable, numbers)
    if decoder.missing == "drop" and any(gaps[name] for name in unusable):
        return summarize_columns(
            settled, seed, workers
        )  # rows were dropped for columns that are now skipped
    kept = [j for j, column in enumerate(decoder.owners) if column.name not in unusable]
    return settled, found.select(kept)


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


def _unusable(source: Source, found: ColumnSummary) -> dict[str, str]:
    """Return the columns that hold nothing to cluster by, each with the reason."""
    unusable, numbered, rows = {}, [], found.counts.used
    for j, column in enumerate(source.decoder.owners):
        counting, falls = found.steps[:, j]
        if not np.isfinite(found.moments.scatter[0, j]):
            raise out_of_range(column.name)
        if not column.single:
            continue
        if not found.moments.weight[0, j]:
            unusable[column.name] = "has no values"
        elif source.named:
            continue
        elif not found.moments.scatter[0, j]:
            unusable[column.name] = "is constant"
        # A row number may have gaps from filtering, and may start again in each file.
        elif rows >= _FEWEST_NUMBERED and 2 * counting > rows and falls < len(source.table.files):
            numbered.append(column.name)
    # Where nothing else is left, the user can only have meant these.
    others = len(source.columns.used) > len(unusable) + len(numbered)
    return unusable | dict.fromkeys(numbered if others else (), _ROW_NUMBER)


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
            np.array(list(map(_steps, raw.values, single))).T,
            np.array([values[taken] for values in (*raw.values, raw.weights)]),
        )

    batches = span.read(decoder.reads)
    return reduce(
        operator.add, (of(fences.inside(decoder.decode(b)), b.first_row) for b in batches)
    )


def _steps(values: Floats, single: bool) -> tuple[int, int]:
    """Count how often a value is the last plus 1, and how often it fails to rise.

    This detects row numbers. Values that are not a `single` column's, are not all whole, or do not
    begin by rising, are all counted as failing.
    """
    if (
        not single
        or (np.diff(values[:9]) > 0).sum() < len(values[:9]) // 2
        or (values[:9] % 1).any()
        or (values % 1).any()
    ):
        return 0, len(values)
    steps = np.diff(values)
    return int((steps == 1).sum()), int((steps <= 0).sum())
