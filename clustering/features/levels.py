"""Finds the values of the categories and of the label, in a pass over those columns alone."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from clustering.columns.column import OTHER, Column
from clustering.columns.roles import check_width
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.features.source import Source
from clustering.inputs.table import Span
from clustering.job.limits import MOST_CLUSTERS, MOST_VALUES

MOST_LEVELS = 100  # of a category; its rarer values are pooled

LevelCounts = dict[str, Counter[str]]  # rows, by column and value


def with_levels(source: Source, workers: Workers) -> Source:
    """Return the `source` with the levels of its categories and its label filled in."""
    columns, label = source.columns, source.columns.label
    names = [column.name for column in (*columns.used, label) if column and column.category]
    if not names:
        return source
    by_column: LevelCounts = {name: Counter() for name in names}
    for part in workers.read(partial(_count, names), source.table.spans(columns.width)):
        for name in names:
            _add(name, by_column[name], part[name])
    for name, counts in by_column.items():
        for text in source.missing_values:
            del counts[text]
        if not counts:
            raise InputError(
                f'{source.table.name}: column "{name}" has no values. Take it out of the job.'
            )
    used = tuple(levelled(c, by_column[c.name]) if c.category else c for c in columns.used)
    if label:
        classes = by_column[label.name]
        if len(classes) > MOST_CLUSTERS:
            raise InputError(
                f'Column "{label.name}" has {len(classes):,} classes, more than the limit of '
                f"{MOST_CLUSTERS:,}. Name another in --label."
            )
        label = replace(label, levels=tuple(sorted(classes)))
        source = replace(source, class_rows=tuple(classes[level] for level in label.levels))
    columns = replace(columns, used=used, label=label)
    check_width(source.table, columns)
    return replace(source, columns=columns)


def levelled(column: Column, counts: Counter[str]) -> Column:
    """Give a `column` its most frequent values as levels, and pool the rest."""
    ranked = sorted(counts, key=lambda text: (-counts[text], text))
    if pooled := len(ranked) > MOST_LEVELS:
        ranked = [text for text in ranked if text != OTHER][: MOST_LEVELS - 1]
    return replace(column, levels=tuple(sorted(ranked)), pooled=pooled)


def _count(names: list[str], span: Span) -> LevelCounts:
    by_column: LevelCounts = {name: Counter() for name in names}
    for batch in span.read(names):
        for name in names:
            for texts, codes in batch.coded(name):
                found = Counter[str]()
                for text, rows in zip(texts, np.bincount(codes).tolist(), strict=False):
                    if text is not None:
                        found[text] += rows
                _add(name, by_column[name], found)
    return by_column


def _add(name: str, counts: Counter[str], more: Counter[str]) -> None:
    counts.update(more)
    if len(counts) > MOST_VALUES:
        raise InputError(
            f'Column "{name}" has over {MOST_VALUES:,} different values, too many for a category. '
            "Take it out of the job, or convert it to numbers."
        )
