"""Tells from a sample of text whether it spells dates, lists, durations, amounts or codes."""

import re
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from clustering.columns.findings import Finding, Rules
from clustering.columns.reading import ELAPSED, Reading
from clustering.errors import InputError
from clustering.inputs.kinds import named_as_code
from clustering.inputs.text import numerals

_FEW = 20  # different values
_SURE_PAIRS = 7  # where so many equal pairs are expected, none occurs once in a thousand times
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


def text_finding(
    name: str, cells: pa.Array, rules: Rules, file_marks: set[str], sure: bool
) -> Finding | None:
    """Return what `cells`, of which none is missing, hold. None means plain text.

    `file_marks` are the decimal marks of the text files that hold the column, with "" for one in
    doubt. A column that is `sure` to hold numbers is never a code.
    """
    return (
        (_as_dates(name, cells) if name in rules.named else None)
        or _as_lists(name, cells)
        or _as_durations(cells, name in rules.named)
        or _as_numbers(name, cells, rules, file_marks, sure)
        or _as_unreadable(cells)
    )


def _share(cells: pa.Array, pattern: str) -> float:
    return float(pc.mean(pc.match_substring_regex(cells, pattern)).as_py())


def _as_dates(name: str, cells: pa.Array) -> Finding | None:
    if _share(cells, _LIKE_DATE) < 0.5:
        return None
    layouts = (None, *(day + time for day in _DAYS for time in _TIMES))
    readings = [Reading("date", layout=layout) for layout in layouts]
    misfits = {reading: reading.read(cells)[0].null_count for reading in readings}
    best = [reading for reading in readings if misfits[reading] == min(misfits.values())]
    if 2 * misfits[best[0]] > len(cells):
        return Finding(
            f'holds text such as "{cells[0].as_py()[:40]}", which is no known form of date',
            remedy="If these are dates, write them as 2026-01-31.",
        )
    if len(best) > 1:
        raise InputError(
            f'In column "{name}", "{cells[0]}" may have the day or the month first. '
            f"Write dates as 2026-01-31, or keep them as text with --categorical {name}."
        )
    return Finding("holds dates as text, read as days since 1970", best[0])


def _as_lists(name: str, cells: pa.Array) -> Finding | None:
    if _share(cells, numerals.LIST) < 0.5 or _share(cells, r"^.\s*([+-]?\.?\d|np\.)") < 0.5:
        return None
    if named_as_code(name):
        return Finding("holds lists of codes")
    reading = Reading("list")
    if (misfit := reading.read(cells)[1]) is None:
        return Finding("holds lists of numbers as text", reading)
    return Finding(
        f'holds lists as text, but also "{cells[misfit].as_py()[:40]}"',
        remedy="Write every list in full, with numbers only.",
    )


def _as_durations(cells: pa.Array, named: bool) -> Finding | None:
    if _share(cells, f"{ELAPSED}|^NaT$") < 1:
        return None
    beyond_clock = _share(cells, r"day|^(2[5-9]|[3-9]\d|\d{3,}):") > 0
    if beyond_clock or (named and not _are_few(len(cells.unique()), len(cells))):
        return Finding("holds durations as text, read as seconds", Reading("duration"))
    if named or _share(cells, "^0?[01]:") < 0.5:  # few things happen just after midnight
        return None
    return Finding(
        f'holds values such as "{cells[0]}", which may be durations or times of day',
        remedy="To read it as seconds, name it in --features.",
    )


def _as_unreadable(cells: pa.Array) -> Finding | None:
    alike = cells.filter(pc.match_substring_regex(cells, _LIKE_MEASUREMENT))
    if 4 * len(alike) < len(cells):
        return None
    return Finding(
        f'holds text such as "{alike[0].as_py()[:40]}", which cannot be read as numbers',
        remedy="Write each value as a number in one unit, or as a list such as [1.5, 2].",
    )


def _as_numbers(
    name: str, cells: pa.Array, rules: Rules, file_marks: set[str], sure: bool
) -> Finding | None:
    """Tell amounts from codes and from other text."""
    if _share(cells, r"^\D{0,8}\d") < 0.5:
        return None
    counts = Counter[str](cells.to_pylist())
    if not sure and numerals.are_addresses(counts):
        return Finding("holds IP addresses or phone numbers")
    if not sure and rules.decimal != "," and numerals.are_ticks(counts):
        example = next(cell for cell in counts if "," in cell)
        return Finding(
            f'holds values such as "{example}", which may be ticked boxes or decimals',
            remedy='If they are decimals, give --decimal ",".',
        )
    units = Counter[str | None]()
    for cell, count in counts.items():
        units[numerals.unit_of(cell)] += count
    words = units.pop(None, 0)
    if 2 * words > len(cells) or 3 * max(units.values()) < len(cells):
        return None
    unit = str(max(units, key=lambda unit: units[unit] * (1 if unit else 0.1)))
    digits = [own for cell in counts if numerals.marks(own := numerals.bare(cell, unit))]
    few = _are_few(len(counts), len(cells))
    if not sure and (code := _as_code(name, digits, unit, len(cells) - words, name in rules.named)):
        return code

    try:
        decimal = rules.decimal or _decimal(digits, unit, file_marks)
    except ValueError as doubt:
        return Finding(
            f'holds numbers such as "{doubt}", which may have decimals or thousands',
            remedy='Give the decimal mark, with --decimal "." or --decimal ",".',
        )
    reading = Reading("number", unit, decimal)
    values, misfit = reading.read(cells)
    if misfit is not None and not sure and (few or name not in rules.named):
        return Finding(
            f'holds {reading} as text, but also "{cells[misfit].as_py()[:40]}"',
            remedy="Write every value alike or, if that one means missing, add it to "
            "--missing-values.",
        )
    shown = max(pc.index(pc.match_substring(cells, "("), True).as_py(), 0)
    return Finding(
        f'holds {reading} as text: "{cells[shown]}" is {values[shown].as_py() or 0:.15g}',
        reading,
    )


def _are_few(different: int, cells: int) -> bool:
    return different <= min(_FEW, cells / 2)


def _as_code(name: str, digits: list[str], unit: str, cells: int, named: bool) -> Finding | None:
    """Say why the different `digits` of so many `cells` are codes, if they are."""
    padded = any(re.match(r"0\d", own) for own in digits)
    if unit == "%" or (numerals.CURRENCY.fullmatch(unit) and not (padded and unit.isalpha())):
        return None
    whole = all(map(str.isdecimal, digits))
    if padded:
        if whole and not unit:
            return Finding("an id", is_id=True)
        return Finding("holds codes with leading zeros")
    if _are_few(len(digits), cells):
        remedy = "Store it as numbers, or name it in --features to use it as a category."
        return Finding(
            "holds text with few different values, taken for codes",
            remedy=remedy if (unit or not whole) and not named else None,
        )
    if named_as_code(name) or (whole and max(map(len, digits)) > 15):
        return Finding("holds codes")
    if whole and not (unit or named) and len({*map(len, digits)}) == 1 and len(digits[0]) >= 5:
        return Finding(
            f"holds text of {len(digits[0])} digits each, taken for codes",
            remedy="If it is a measurement, name it in --features.",
        )
    if whole and not unit and _never_repeat(digits, cells):
        return Finding(
            "holds whole numbers as text that never repeat, taken for keys",
            remedy="If it is a measurement, store it as numbers.",
        )
    return None


def _never_repeat(digits: list[str], cells: int) -> bool:
    """Tell whether all cells differ, although so many measurements in that range would not."""
    numbers = list(map(int, digits))
    expected_pairs = cells * (cells - 1) / 2 / (max(numbers) - min(numbers) + 1)
    return len(digits) == cells and expected_pairs > _SURE_PAIRS


def _decimal(digits: list[str], unit: str, file_marks: set[str]) -> str | None:
    """Return the decimal mark of amounts. Raise ValueError with one that may have either."""
    votes = Counter(map(numerals.marks, digits))
    if votes["."] or votes[","]:
        return "." if votes["."] >= votes[","] else ","
    if file_marks == {","}:
        return ","
    # What is left is whole, or like 1,234 or 1.234.
    by_custom = unit in ("$", "US$", "USD", "£", "GBP", "¥", "₹")
    foreign = bool(file_marks - {"."}) or (
        bool(numerals.CURRENCY.fullmatch(unit)) and not by_custom
    )
    short = any(own.isdecimal() and len(own) == 3 for own in digits)  # as in 839 beside 1.026
    for own in digits:
        if "," in own and not (by_custom or file_marks == {"."}):
            raise ValueError(own)
        if "." in own and (foreign or short):
            raise ValueError(own)
    return None if foreign and not any("," in own for own in digits) else "."
