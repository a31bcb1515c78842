"""Turns values that are not plain numbers into numbers, or into lists of numbers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from clustering.columns import lists, times
from clustering.errors import InputError
from clustering.inputs import int96
from clustering.inputs.batch import Batch
from clustering.inputs.kinds import (
    DATES,
    DURATIONS,
    LISTS,
    NUMBERS,
    PERCENT,
    TEXT,
    VECTORS,
    cell_format,
    describe,
)
from clustering.inputs.text import numerals
from clustering.job.advice import option

_ACCEPTS = {
    "number": (NUMBERS, TEXT),
    "fraction": (NUMBERS, TEXT),  # a workbook's percent cells, of which 16.9% is 0.169
    "list": (LISTS, VECTORS, TEXT),
    "duration": (DURATIONS, NUMBERS, TEXT),
    "date": (DATES, TEXT),
}


@dataclass(frozen=True)
class Reading:
    """How a column's values become numbers. A model stores it, so that scoring reads alike."""

    form: Literal["number", "fraction", "list", "duration", "date"]
    unit: str = ""  # written beside each number, such as $, % or kg
    decimal: str | None = "."  # None if only whole numbers were seen, and either mark is likely
    layout: str | None = None  # of dates as text, for strptime, if it is not ISO 8601
    zone: str = field(default="", compare=False)  # of timestamps, or one of their offsets
    # Whether training saw enough to refuse what may be on another scale or clock. Models of
    # formats 1 and 2 did not record that.
    strict: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        if self.form not in _ACCEPTS or self.decimal not in (".", ",", None):
            raise ValueError("no such reading")

    def __str__(self) -> str:
        comma = " with decimal commas" * (self.decimal == ",")
        return {
            "number": f"numbers in {self.unit}{comma}" if self.unit else f"numbers{comma}",
            "fraction": "percentages, as fractions",
            "list": "lists of numbers",
            "duration": "durations, in seconds",
            "date": "dates, in days since 1970",
        }[self.form]

    @property
    def accepts(self) -> tuple[str, ...]:
        """The kinds of value that it reads."""
        return _ACCEPTS[self.form]

    def apply(self, batch: Batch, name: str, missing: Sequence[str]) -> Batch:
        """Return a batch of one column, as numbers or lists. Refuse a value that is neither."""
        pieces, start = [], 0
        for piece in batch.pieces:
            values, misfit = self.read(piece[name], missing)
            if misfit is not None:
                raise InputError(
                    f'{batch.locate(start + misfit)}: column "{name}" holds {self}, but here '
                    f'"{str(piece[name][misfit].as_py())[:60]}". Correct it or, if it means '
                    "missing, add it to --missing-values. In training, you can also add "
                    f"{option('exclude', [name])}, or {option('categorical', [name])}."
                )
            if self.strict and self.form == "date":
                self._check_zone(_plain(piece[name], missing), batch.locate(start), name)
            percent_cells = cell_format(piece.schema.field(name)) == PERCENT
            if percent_cells and (self.form, self.unit) == ("number", "%"):
                values = pc.round(pc.multiply(values, 100), 12)
            pieces.append(pa.record_batch([values], names=[name]))
            start += len(piece)
        return replace(batch, pieces=pieces)

    def read(self, values: pa.Array, missing: Sequence[str] = ()) -> tuple[pa.Array, int | None]:
        """Return what `values` mean, with null for any that do not fit, and the first of those."""
        values = _plain(values, missing)
        convert = {
            TEXT: self._from_text,
            VECTORS: lists.dense,
            DATES: times.days,
            DURATIONS: times.seconds,
        }.get(describe(values.type))
        found = convert(values) if convert else values
        return found, numerals.first_misfit(values, found)

    def _from_text(self, cells: pa.Array) -> pa.Array:
        if self.form == "list":
            return lists.parse_lists(cells)
        if self.form == "duration":
            return times.parse_seconds(cells)
        if self.form == "date":
            return times.parse_days(cells, self.layout)
        if self.decimal == "." and not self.unit:
            with suppress(pa.ArrowInvalid):
                return cells.cast(pa.float64())
        values = numerals.parse(cells, self.decimal, self.unit)
        return pc.divide(values, 100) if self.form == "fraction" else values

    def _check_zone(self, values: pa.Array, place: str, name: str) -> None:
        """Refuse local times beside those of a zone. Times without one often are in UTC."""
        for zone in sorted(times.zones(values)):
            if bool(zone) != bool(self.zone) and times.UTC not in (zone, self.zone):
                here, usual = (
                    f"in the zone {z}" if z else "with no zone" for z in (zone, self.zone)
                )
                raise InputError(
                    f'{place}: column "{name}" holds times {here} from here on, but times {usual} '
                    f"in training or in other rows. Store them all {usual}."
                )


def _plain(values: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Undo the ways in which files store values. Text is trimmed, and null where it is missing."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    values = int96.readable(values)
    if describe(values.type) == TEXT:
        return numerals.present(values.cast(pa.string()), (*missing, "NaT"))
    return values
