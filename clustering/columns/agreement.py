"""Checks that each file holds a column as its record says, in training and in scoring."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from clustering.columns import times
from clustering.columns.column import Column
from clustering.columns.evidence import Evidence
from clustering.columns.meaning import meaning
from clustering.columns.notes import remedy_for
from clustering.columns.reading import Reading
from clustering.columns.text_meaning import Asked
from clustering.errors import InputError
from clustering.inputs.kinds import DURATIONS, NOTHING, PERCENT, TEXT, describe

_AS_STORED: dict[str | None, str] = {
    PERCENT: "percent cells, which are read as fractions: 16.9% is 0.169",
    DURATIONS: "durations, which are read as seconds",
}
_TELLING_VALUES = 10  # different ones, that show whether numbers are fractions or percentages


def as_trained(column: Column, evidence: Evidence, decimal: str | None) -> Column:
    """Return a model's `column` as it is read in new rows, whose text may be spelled another way.

    The spelling of training holds as long as it fits. A job's own `decimal` mark replaces it.
    """
    reading = column.reading
    if reading and decimal:
        reading = replace(reading, decimal=decimal)
    if column.category or TEXT not in evidence.kinds:
        return replace(column, reading=reading)
    wanted = reading or Reading("list" if column.width else "number")
    if not len(evidence.cells) or (reading and reading.read(evidence.cells)[1] is None):
        return replace(column, reading=wanted)
    found = meaning(evidence, Asked(decimal, as_feature=True, by_name=True, as_numbers=True))
    own = found.reading
    if own and (own.accepts, own.unit) == (wanted.accepts, wanted.unit):
        if not reading or own.read(evidence.cells)[1] is None:
            reading = replace(wanted, decimal=own.decimal, layout=own.layout)
    elif not reading:
        file = next(file for form, file in evidence.forms.items() if form.kind == TEXT)
        raise InputError(
            f'{file}: column "{column.name}" {found.why}, but the model needs plain '
            f"{column.accepts[0]}. {remedy_for(found) or 'Fix the input.'}"
        )
    return replace(column, reading=reading)


def check_forms(column: Column, evidence: Evidence, remedy: str) -> list[str]:
    """Refuse a file whose values would be misread, and return a note on each that is assumed."""
    for form, file in evidence.forms.items():
        if not {form.kind, describe(form.type)} & {*column.accepts, NOTHING}:
            count = evidence.files_unlike(form)
            others = f", unlike in {count} other file{'s' * (count > 1)}" * bool(count)
            raise InputError(
                f'{file}: column "{column.name}" holds {form.kind}, not {column.accepts[0]}'
                f"{others}. {remedy}"
            )
    assumed = list(_assumptions(column.reading, evidence)) if column.reading else []
    if column.single and not column.reading:  # as in a model that was trained on other files
        assumed += [_AS_STORED[form.format] for form in evidence.forms if form.format in _AS_STORED]
    return [f'Column "{column.name}" has {text}.' for text in dict.fromkeys(assumed)]


def _assumptions(reading: Reading, evidence: Evidence) -> Iterator[str]:
    """Yield what is assumed of values without a unit or zone. Refuse those that are in doubt."""
    for file, numbers in evidence.numbers():
        if doubt := _other_scale(reading, np.unique(np.abs(numbers))):
            raise InputError(f'{file}: column "{evidence.name}" holds {doubt}')
        if unit := {"duration": "seconds", "number": reading.unit}.get(reading.form):
            yield f"plain numbers, which are taken to be in {unit}"
    if reading.form == "date" and reading.strict:
        zones = {
            times.zone_of(form.type) for form in evidence.forms if pa.types.is_timestamp(form.type)
        }
        if {"", times.UTC} <= {reading.zone, *zones, *times.zones(evidence.cells)}:
            yield "times both with and without a zone, and the latter are taken to be in UTC"


def _other_scale(reading: Reading, sizes: np.ndarray) -> str | None:
    """Say why plain numbers may be on another scale, from their different magnitudes (n,)."""
    if not reading.strict:
        return None
    elsewhere = "in training or in other files"
    if reading.form == "duration":
        return (
            f"numbers, but durations {elsewhere}. They may count seconds, nanoseconds or anything "
            "else. Store them as durations, or as text such as 26:08:05."
        )
    if len(sizes) < _TELLING_VALUES:
        return None
    if reading.form == "fraction" and np.median(sizes) > 1:
        usual = "percent cells, such as 0.169,"
    elif reading.form == "number" and sizes.max() <= 1:
        usual = "percentages above 1"
    else:
        return None
    return (
        f"plain numbers such as {sizes[len(sizes) // 2]:g}, but {usual} {elsewhere}. They may be "
        "100 times too large or too small. Write them with their sign, as in 16.9%."
    )
