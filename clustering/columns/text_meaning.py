"""Tells from a sample of text whether it spells dates, lists, durations, amounts or codes."""

import re
from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.columns import times
from clustering.columns.codes import never_repeat
from clustering.columns.column import Column
from clustering.columns.decimal_mark import Convention, vote
from clustering.columns.evidence import Evidence
from clustering.columns.names import named_like_code
from clustering.columns.reading import Reading
from clustering.columns.reasons import Reason
from clustering.inputs.text import numerals

FEW = 20  # different values
_DAYS = (  # none has a year of two digits, whose century would be a guess
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d"),
    *("%d %b %Y", "%b %d, %Y", "%d-%b-%Y"),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_LIKE_DATE = r"^(\d{1,4}[./-]\d\d?[./-]\d|\d\d?[ -]\pL{3,9}[ -]\d\d|\pL{3,9} \d\d?, \d{4})"
_LIKE_MEASUREMENT = "|".join(
    (
        r"^\D{0,4}\p{Sc} ?\d.{0,16}$|^\d[\d.,]* ?\p{Sc}.{0,12}$",  # money
        r"^(\W{0,3}|[A-Z]{1,3} )\d[\d,]*\.\d+\D{0,16}$",  # a fraction with something around it
        r"^\W*\d\PL*\.\d+[\s,;]+-?\d+\.\d",  # several fractions
    )
)


@dataclass(frozen=True)
class Asked:
    """What the job says of a column."""

    decimal: str | None = None
    as_feature: bool = False  # it is among the `features`, so dates count
    by_name: bool = False  # and not by a pattern
    as_numbers: bool = False  # it can only be numbers, and so is no code


def text_meaning(evidence: Evidence, asked: Asked) -> Column | None:
    """Return the record that a column's text suggests, or None if it has none or only words."""
    if not len(cells := evidence.cells):
        return None
    column = Column(evidence.name)
    return (
        _as_durations(column, cells, asked.by_name)
        or (_as_dates(column, cells) if asked.as_feature else None)
        or _as_lists(column, cells)
        or _as_numbers(column, cells, asked, evidence.file_marks)
        or _as_unreadable(column, cells)
    )


def _as_dates(column: Column, cells: pa.Array) -> Column | None:
    if numerals.share(cells, _LIKE_DATE) < 0.5:
        return None
    iso = Reading("date", zone=times.main_zone(times.zones(cells)), strict=True)
    others = cells.filter(iso.read(cells)[0].is_null())
    readings = [iso, *(replace(iso, layout=day + time) for day in _DAYS for time in _TIMES)]
    misfits = {reading: reading.read(others)[0].null_count for reading in readings}
    best, *as_good = (own for own in readings if misfits[own] == min(misfits.values()))
    if 2 * misfits[best] > len(cells):
        return column.skipped(Reason.UNKNOWN_DATES, cells[0].as_py())
    if best.layout and as_good:
        return column.skipped(Reason.DAY_IN_DOUBT, others[0].as_py())
    return column.since(Reason.CONVERTED, "dates as text", "days since 1970", reading=best)


def _as_lists(column: Column, cells: pa.Array) -> Column | None:
    if min(numerals.share(cells, own) for own in (numerals.LIST, r"^.\s*([+-]?\.?\d|np\.)")) < 0.5:
        return None
    if named_like_code(column.name):
        return column.skipped(Reason.LISTS_OF_CODES)
    if (misfit := Reading("list").read(cells)[1]) is None:
        return column.since(Reason.LISTS, reading=Reading("list"))
    return column.skipped(Reason.MIXED_LISTS, cells[misfit].as_py())


def _as_durations(column: Column, cells: pa.Array, named: bool) -> Column | None:
    if numerals.share(cells, f"{times.ELAPSED}|^NaT$") < 1:
        return None
    beyond_clock = numerals.share(cells, r"day|^(2[5-9]|[3-9]\d|\d{3,}):") > 0
    if beyond_clock or (named and not _are_few(len(cells.unique()), len(cells))):
        reading = Reading("duration", strict=True)
        return column.since(Reason.CONVERTED, "durations as text", "seconds", reading=reading)
    if named or numerals.share(cells, "^0?[01]:") < 0.5:  # few things happen just after midnight
        return None
    return column.skipped(Reason.TIME_IN_DOUBT, cells[0].as_py())


def _as_unreadable(column: Column, cells: pa.Array) -> Column | None:
    alike = cells.filter(pc.match_substring_regex(cells, _LIKE_MEASUREMENT))
    if 4 * len(alike) < len(cells):
        return None
    return column.skipped(Reason.UNREADABLE, alike[0].as_py())


def _as_numbers(
    column: Column, cells: pa.Array, asked: Asked, file_marks: Set[str]
) -> Column | None:
    """Tell amounts from codes and from other text."""
    if numerals.share(cells, r"^\D{0,8}\d") < 0.5:
        return None
    counts, sure = Counter[str](cells.to_pylist()), asked.as_numbers
    if not sure and numerals.are_addresses(counts):
        return column.skipped(Reason.ADDRESSES)
    if not sure and asked.decimal != "," and numerals.are_ticks(counts):
        return column.skipped(Reason.TICKS, next(cell for cell in counts if "," in cell))
    units = Counter[str | None]()
    for cell, count in counts.items():
        units[numerals.unit_of(cell)] += count
    words = units.pop(None, 0)
    if 2 * words > len(cells) or 3 * max(units.values()) < len(cells):
        return None
    unit = str(max(units, key=lambda unit: units[unit] * (1 if unit else 0.1)))
    digits = [own for cell in counts if numerals.marks(own := numerals.bare(cell, unit))]
    if not sure and (code := _as_code(column, digits, unit, len(cells) - words, asked.by_name)):
        return code

    found = vote(
        [digits], Convention.of_column(unit, file_marks), "," if file_marks == {","} else None
    )
    if found.in_doubt and not asked.decimal:
        return column.skipped(Reason.DECIMAL_IN_DOUBT, found.example)
    reading = Reading("number", unit, asked.decimal or found.mark)
    values, misfit = reading.read(cells)
    few = _are_few(len(counts), len(cells))
    if misfit is not None and not sure and (few or not asked.by_name):
        return column.skipped(Reason.MIXED_AMOUNTS, str(reading), cells[misfit].as_py())
    # Fractions cannot pass for percentages that go beyond 1.
    reading = replace(reading, strict=unit == "%" and (pc.max(pc.abs(values)).as_py() or 0) > 1)
    shown = max(pc.index(pc.match_substring(cells, "("), True).as_py(), 0)
    example = cells[shown].as_py(), values[shown].as_py() or 0
    return column.since(Reason.AMOUNTS, str(reading), *example, reading=reading)


def _are_few(different: int, cells: int) -> bool:
    return different <= min(FEW, cells / 2)


def _as_code(
    column: Column, digits: list[str], unit: str, cells: int, named: bool
) -> Column | None:
    """Say why the different `digits` of so many `cells` are codes, if they are."""
    padded = any(re.match(r"0\d", own) for own in digits)
    if unit == "%" or (numerals.CURRENCY.fullmatch(unit) and not (padded and unit.isalpha())):
        return None
    whole = all(map(str.isdecimal, digits))
    plain, lengths = whole and not unit, set(map(len, digits))
    if padded:
        return column.skipped(Reason.ID if plain else Reason.PADDED_CODES)
    if _are_few(len(digits), cells):
        return column.skipped(Reason.FEW_CODES if plain or named else Reason.FEW_AMOUNTS)
    if named_like_code(column.name) or (whole and max(lengths) > 15):
        return column.skipped(Reason.CODES)
    if plain and not named and len(lengths) == 1 and min(lengths) >= 5:
        return column.skipped(Reason.EVEN_DIGITS, *lengths)
    if plain and len(digits) == cells and never_repeat(np.array(digits, float)):
        return column.skipped(Reason.TEXT_KEYS)
    return None
