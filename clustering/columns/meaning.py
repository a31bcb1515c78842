"""Decides from the evidence what a column holds, whatever the format of its files."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from clustering.columns import times
from clustering.columns.column import Column
from clustering.columns.evidence import Evidence
from clustering.columns.reading import Reading
from clustering.columns.reasons import Reason
from clustering.columns.text_meaning import FEW, Asked, text_meaning
from clustering.errors import listed
from clustering.inputs.kinds import (
    DATES,
    DURATIONS,
    LISTS,
    NOTHING,
    NUMBERS,
    PERCENT,
    TEXT,
    VECTORS,
)

_LEVELS = (Reason.TYPE, Reason.FEW_CODES, Reason.FEW_AMOUNTS, Reason.PADDED_CODES, Reason.TICKS)


def meaning(evidence: Evidence, asked: Asked) -> Column:
    """Return the column's record: a feature if it gives numbers, and else skipped."""
    column, kinds = Column(evidence.name), evidence.kinds
    held = listed(sorted(kinds)) or NOTHING
    if evidence.is_id and not asked.as_numbers:
        fractions = any((numbers % 1).any() for _, numbers in evidence.numbers())
        return column.skipped(Reason.FRACTIONAL_ID if fractions else Reason.ID)
    if VECTORS in kinds:
        return column.since(Reason.TYPE, held, reading=Reading("list"))
    if DURATIONS in kinds:
        reading = Reading("duration", strict=True)
        return column.since(Reason.CONVERTED, DURATIONS, "seconds", reading=reading)
    if DATES in kinds and asked.as_feature:
        as_text = text_meaning(evidence, asked)
        layout = as_text.reading.layout if as_text and as_text.reading else None
        zones = {times.zone_of(form.type) for form in evidence.forms}
        reading = Reading("date", layout=layout, zone=times.main_zone(zones), strict=True)
        return column.since(Reason.CONVERTED, "dates", "days since 1970", reading=reading)
    if any(_has_number_fields(form.type) for form in evidence.forms):
        return column.skipped(Reason.NESTED_NUMBERS, held)
    if NUMBERS in kinds and TEXT in kinds:  # numbers in one file are no codes in another
        asked = replace(asked, as_numbers=True)
    if found := text_meaning(evidence, asked):
        return found
    if percents := [numbers for _, numbers in evidence.numbers(PERCENT)]:
        reading = Reading("fraction", "%", strict=bool(np.abs(np.hstack(percents)).max() <= 1))
        return column.since(Reason.CONVERTED, "percent cells", "fractions", reading=reading)
    if kinds & {NUMBERS, LISTS}:
        return column.since(Reason.TYPE, held)
    return column.skipped(Reason.TYPE, held)


def has_levels(column: Column, evidence: Evidence) -> bool:
    """Tell whether a column that gives no numbers would make a category, unlike names or notes."""
    if column.used or column.reason not in _LEVELS or not evidence.holds_words:
        return False
    different, cells = len(evidence.cells.unique()), len(evidence.cells)
    return different <= max(FEW, cells / 2)


def _has_number_fields(kind: pa.DataType) -> bool:
    return pa.types.is_struct(kind) and any(pa.types.is_floating(own.type) for own in kind)
