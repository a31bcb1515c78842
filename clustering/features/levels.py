"""Finds the values of the categories and of the label, in a pass over those columns alone."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from clustering.columns.column import OTHER, Column
from clustering.columns.levels import Levels, tidy
from clustering.columns.names import missing_in
from clustering.columns.reasons import Reason
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.features.source import Source
from clustering.inputs.kinds import BOOLEANS, NUMBERS, TEXT, describe
from clustering.inputs.table import Span
from clustering.job.limits import MOST_CLUSTERS, MOST_VALUES

MOST_LEVELS = 100  # of a category; its rarer values are pooled

_KINDS = (TEXT, BOOLEANS, NUMBERS)  # where files differ, the first one's spelling names a level

LevelCounts = dict[tuple[str, str], Counter[str]]  # rows, by column and kind, and by value


def with_levels(source: Source, workers: Workers) -> Source:
    """Return the `source` with the levels of its categories and its label filled in."""
    columns, label = source.columns, source.columns.label
    categories = [column for column in (*columns.used, label) if column and column.category]
    if not categories:
        return source
    found: LevelCounts = defaultdict(Counter)
    count = partial(_count, [column.name for column in categories])
    for part in workers.read(count, source.table.spans(columns.width)):
        for key, counts in part.items():
            _add(key[0], found[key], counts)
    records = []
    for column in categories:
        counts = _joined([found[column.name, kind] for kind in _KINDS])
        for text in missing_in(column.name, source.missing_values):
            del counts[text]
        if len(counts) < 2 and not (column.named or column is label):
            records.append(column.skipped(Reason.CONSTANT if counts else Reason.EMPTY))
        elif not counts:
            raise InputError(
                f'{source.table.name}: column "{column.name}" has no values. Take it out of the '
                "job."
            )
        elif column is not label:
            records.append(levelled(column, counts))
        elif len(counts) > MOST_CLUSTERS:
            raise InputError(
                f'Column "{column.name}" has {len(counts):,} classes, more than the limit of '
                f"{MOST_CLUSTERS:,}. Name another in --label."
            )
        else:
            records.append(replace(column, levels=tuple(sorted(counts))))
            source = replace(source, class_rows=tuple(counts[level] for level in sorted(counts)))
    return source.updated(*records)


def _joined(kinds: list[Counter[str]]) -> Counter[str]:
    """Add up the counts of several kinds of file, so that one's 1 is another's 01 or true."""
    total = Counter[str]()
    for counts in filter(None, kinds):
        levels = Levels(list(total))
        for text, rows in counts.items():
            total[next(iter(levels.fitting(text)), text)] += rows
    return total


def levelled(column: Column, counts: Counter[str]) -> Column:
    """Give a `column` its most frequent values as levels, and pool the rest."""
    ranked = sorted(counts, key=lambda text: (-counts[text], text))
    if pooled := len(ranked) > MOST_LEVELS:
        ranked = [text for text in ranked if text != OTHER][: MOST_LEVELS - 1]
    return replace(column, levels=tuple(sorted(ranked)), pooled=pooled)


def _count(names: list[str], span: Span) -> LevelCounts:
    by_column: LevelCounts = defaultdict(Counter)
    for batch in span.read(names):
        for name in names:
            for piece, (texts, codes) in zip(batch.pieces, batch.coded(name), strict=True):
                found = Counter[str]()
                for text, rows in zip(texts, np.bincount(codes).tolist(), strict=False):
                    if text is not None:
                        found[tidy(text)] += rows
                _add(name, by_column[name, describe(piece[name].type)], found)
    return by_column


def _add(name: str, counts: Counter[str], more: Counter[str]) -> None:
    counts.update(more)
    if len(counts) > MOST_VALUES:
        raise InputError(
            f'Column "{name}" has over {MOST_VALUES:,} different values, too many for a category. '
            "Take it out of the job, or convert it to numbers."
        )
