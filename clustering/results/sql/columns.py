"""Reads a model's columns in SQL, as `Decoder` does from files.

The type that an engine has given a column is not known, so most values are read as text. One
that cannot be read stops the query, and never counts as missing or as zero.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from clustering.columns.column import Column
from clustering.columns.levels import meaning_of, tidy
from clustering.columns.names import missing_in
from clustering.errors import InputError
from clustering.features.decoding import Decoder
from clustering.inputs.kinds import NUMBERS
from clustering.inputs.text.numerals import MISSING, placeholders
from clustering.results.sql.steps import Steps, case, joined, number

_TRIMMED = "TRIM(REPLACE(CAST({0} AS TEXT), CHR(160), ' '), ' ' || CHR(9) || CHR(10) || CHR(13))"
_NOT_FINITE = ("nan", "NaN", "inf", "-inf", "Inf", "-Inf", "Infinity", "-Infinity")
# As engines write dates and times, for LIKE.
_TIMES = "____-__-__", "__:__:__", "____-__-__ __:__:__", "____-__-__ __:__:___%"
_LARGEST = "1e308"
_TRUTHS = ("no", "yes"), ("n", "y"), ("f", "t"), ("off", "on")  # which engines load as booleans


class Read(NamedTuple):
    """A column in SQL."""

    features: list[str]  # in the user's units, and NULL in a gap
    whole: str  # whether no value is missing. A value that is no level is not missing
    some: str  # whether it gives some feature


@dataclass(frozen=True)
class ColumnReader:
    """Adds to the `steps` those that read one of the `decoder`'s columns."""

    column: Column
    decoder: Decoder
    steps: Steps

    @property
    def missing(self) -> Sequence[str]:
        """The values that mean missing in this column."""
        return missing_in(self.column.name, self.decoder.missing_values)

    def read(self) -> Read:
        column, dialect = self.column, self.steps.dialect
        cell = f"source.{dialect.identifier(column.name)}"
        kind = self._list if column.width else self._level if column.category else self._number
        text, *values = kind(cell)
        if self.decoder.missing == "error":
            values = [f"COALESCE({own}, {self._fail('is missing', text)})" for own in values]
        values = [self.steps.let("value", own) for own in values]
        there = [f"{own} IS NOT NULL" for own in values]
        if not column.category:
            return Read(values, joined("AND", there), joined("OR", there))
        known = f"{values[0]} < {len(column.features)}"
        flags = (
            case("", [(f"{values[0]} = {i}", 1), (known, 0)]) for i in range(len(column.features))
        )
        return Read([dialect.double(flag) for flag in flags], there[0], known)

    def _list(self, cell: str) -> list[str]:
        """Return a list's length as text, and then its numbers."""
        dialect, let, width = self.steps.dialect, self.steps.let, len(self.column.features)
        if not dialect.item:
            raise self._refusal("holds lists of numbers")
        length = let("length", dialect.translated("ARRAY_LENGTH({0})", cell))
        text = dialect.translated("CAST({0} AS TEXT)", length)
        items = [
            let("item", dialect.double(dialect.item.format(cell, i, i + 1))) for i in range(width)
        ]
        values = list(map(self._unless_missing, items))
        # Spark's length of a null list may be -1.
        odd = f"{length} NOT IN ({width}, -1)", self._fail(f"has a length other than {width}", text)
        return [text, case("", [odd], values[0]), *values[1:]]

    def _number(self, cell: str) -> list[str]:
        """Return a value's text, and its number."""
        dialect, let, reading = self.steps.dialect, self.steps.let, self.column.reading
        if reading and reading.form in ("date", "duration"):
            return self._time(cell)
        if reading and reading.decimal == ",":  # so the text of a true number would be misread
            raise self._refusal("holds text with decimal commas")
        direct = dialect.direct and dialect.direct.format(cell)
        text = digits = self._text(cell, unless=direct)
        if reading and reading.form == "number":
            if reading.unit:
                digits = f"TRIM(REPLACE({text}, {dialect.text(reading.unit)}, ''))"
            if reading.decimal:
                grouped = f"{digits} LIKE '%,___' OR {digits} LIKE '%,___.%'"
                digits = case("", [(grouped, f"REPLACE({digits}, ',', '')")], digits)
        parsed = self._parsed(digits)
        value = let("number", f"COALESCE({let('direct', direct)}, {parsed})" if direct else parsed)
        found = f"{value} IS NOT NULL", self._unless_missing(value)
        return [text, case("", [found, self._absent(text)], self._fail("is no number", text))]

    def _time(self, cell: str) -> list[str]:
        """Return a value's text, and a date's days since 1970 or a duration's seconds."""
        dialect, text = self.steps.dialect, self._text(cell)
        if not (template := dialect.date if self.column.is_date else dialect.duration):
            raise self._refusal("holds durations")
        seconds = self.steps.let("seconds", template.format(cell))
        if not self.column.is_date:
            return [text, self._unless_missing(seconds)]
        dated = f"{text} LIKE '____-__-__%' AND {seconds} IS NOT NULL", f"{seconds} / 86400e0"
        other = self._fail("is no date like 2026-01-31", text)
        return [text, case("", [self._absent(text), dated], other)]

    def _level(self, cell: str) -> list[str]:
        """Return a value's text, and the place of its level, or one past the last for none."""
        column, text = self.column, self._text(cell)
        words = ["", *self.missing, *_NOT_FINITE * (column.category == NUMBERS)]
        spelled = [
            (self._among(text, [tidy(level), unicodedata.normalize("NFD", tidy(level))]), place)
            for place, level in enumerate(column.levels)
        ]
        by_number: dict[float, object] = {
            value: places[0] if len(places) == 1 else self._fail("fits no one level", text)
            for value, places in _numbered(column).items()
        }
        by_number |= {value: "NULL" for value in placeholders(self.missing) if math.isfinite(value)}
        results = [(number(value), result) for value, result in sorted(by_number.items())]
        loosely = case(self._parsed(text), results, str(len(column.levels)))
        absent = f"{text} IS NULL OR {self._among(text, words)}", "NULL"
        dated = [
            (f"{text} LIKE '{shape}'", self._fail("fits no one level", text))
            for shape in _foreign_times(column)
        ]
        return [text, case("", [absent, *spelled, *dated], loosely)]

    def _text(self, cell: str, unless: str | None = None) -> str:
        """Return a value's trimmed text, or NULL where the number `unless` makes it needless."""
        text = self.steps.dialect.translated(_TRIMMED, cell)
        return self.steps.let("text", case("", [(f"{unless} IS NULL", text)]) if unless else text)

    def _absent(self, text: str) -> tuple[str, str]:
        """Return the branch of a CASE that gives NULL for each word that means no number."""
        words = map(str.lower, (*MISSING, *_NOT_FINITE, "NaT", *self.missing))
        return f"{text} IS NULL OR {self._among(f'LOWER({text})', words)}", "NULL"

    def _parsed(self, text: str) -> str:
        """Return the number that a `text` spells, with 1 and 0 for true and false, or NULL."""
        truth = case(f"LOWER({text})", [("'true'", 1), ("'false'", 0)])
        return f"COALESCE({self.steps.dialect.number_in(text)}, {truth})"

    def _unless_missing(self, value: str) -> str:
        """Return NULL for a placeholder, an infinity or NaN. No engine takes NaN for small."""
        marks = sorted(filter(math.isfinite, placeholders(self.missing)))
        marked = f" AND {value} NOT IN ({', '.join(map(number, marks))})" * bool(marks)
        return case("", [(f"ABS({value}) <= {_LARGEST}{marked}", value)])

    def _among(self, text: str, words: Iterable[str]) -> str:
        first, *others = map(self.steps.dialect.text, dict.fromkeys(words))
        return f"{text} IN ({', '.join([first, *others])})" if others else f"{text} = {first}"

    def _fail(self, fault: str, text: str) -> str:
        dialect = self.steps.dialect
        message = dialect.text(f"A value of column {self.column.name} {fault}: ")
        return dialect.fail.format(f"{message} || COALESCE({text}, 'NULL')")

    def _refusal(self, fault: str) -> InputError:
        return InputError(
            f'Column "{self.column.name}" {fault}, which the query cannot read in '
            f"{self.steps.dialect.title}. Train on plain numbers, or label the rows with "
            "`clustering score`."
        )


def _numbered(column: Column) -> dict[float, list[int]]:
    """Return the levels that a number or a boolean may stand for, if it spells none exactly."""
    places: dict[float, list[int]] = defaultdict(list)
    for place, level in enumerate(column.levels):
        if not isinstance(meaning := meaning_of(level), str):
            places[float(meaning)].append(place)
    if places or column.pooled:
        return places
    # Among words, a boolean or SQLite's 0 or 1 shows that the engine has converted the column.
    words = [level.lower() for level in column.levels]
    pair = next((pair for pair in _TRUTHS if set(pair) <= set(words)), (None, None))
    return {i: [j for j, own in enumerate(words) if own == word] for i, word in enumerate(pair)}


def _foreign_times(column: Column) -> list[str]:
    """Return the shapes of text that would show that an engine has turned levels into times."""
    times = [level for level in column.levels if re.search(r"\d[/:]\d|\d[-.]\w+[-.]\d", level)]
    patterns = {shape: shape.replace("_", ".").replace("%", ".*") for shape in _TIMES if times}
    return [s for s, own in patterns.items() if not any(re.fullmatch(own, t) for t in times)]
