"""Turns values that are not stored as numbers into numbers, or into lists of numbers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.errors import InputError
from clustering.inputs import int96
from clustering.inputs.batch import Batch
from clustering.inputs.kinds import DATES, DURATIONS, LISTS, NUMBERS, TEXT, VECTORS, describe
from clustering.inputs.text import numerals
from clustering.job.limits import MOST_FEATURES

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 24 * 60 * 60
_NULL = pa.scalar(None, pa.string())
_ISO = (
    r"^(?P<day>\d{4}-\d\d-\d\d)(?:[T ](?P<h>[012]\d):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:\.\d+)?))?"
    r" ?(?:Z|UTC|(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?)?$"
)
ELAPSED = r"^(?:(?P<days>-?\d+) days?,? \+?)?(?P<h>\d+):(?P<m>\d\d):(?P<s>\d\d(?:\.\d+)?)$"


@dataclass(frozen=True)
class Reading:
    """How a column's values become numbers. A model stores it, so that scoring reads alike."""

    form: Literal["number", "list", "duration", "date"]
    unit: str = ""  # written beside each number, such as $, % or kg
    decimal: str | None = "."  # None if only whole numbers were seen, and either mark is likely
    layout: str | None = None  # of dates as text, for strptime, if it is not ISO 8601

    def __post_init__(self) -> None:
        if self.form not in _ACCEPTS or self.decimal not in (".", ",", None):
            raise ValueError("no such reading")

    def __str__(self) -> str:
        comma = " with decimal commas" * (self.decimal == ",")
        return {
            "number": f"numbers in {self.unit}{comma}" if self.unit else f"numbers{comma}",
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
                    "missing, add it to --missing-values. In training, --exclude leaves the "
                    "column out, and --categorical keeps it as text."
                )
            pieces.append(pa.record_batch([values], names=[name]))
            start += len(piece)
        return replace(batch, pieces=pieces)

    def read(self, values: pa.Array, missing: Sequence[str] = ()) -> tuple[pa.Array, int | None]:
        """Return what `values` mean, with null for any that do not fit, and the first of those."""
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        values = int96.readable(values)
        if (kind := describe(values.type)) == TEXT:
            values = numerals.present(values.cast(pa.string()), (*missing, "NaT"))
            found = self._from_text(values)
        elif kind == VECTORS:
            found = _dense(values)
        elif kind == DATES:
            found = _days(values)
        elif kind == DURATIONS:
            found = _seconds(values)
        else:
            return values, None
        if found.null_count == values.null_count:
            return found, None
        return found, pc.index(pc.and_(found.is_null(), values.is_valid()), True).as_py()

    def _from_text(self, cells: pa.Array) -> pa.Array:
        if self.form == "list":
            return _lists(cells)
        if self.form == "duration":
            parts = pc.extract_regex(cells, ELAPSED)
            return _where_valid(parts, _DAY * _part(parts, "days") + _time_of_day(parts))
        if self.form == "date":
            return _days(_dates(cells, self.layout)) if self.layout else _iso_days(cells)
        if self.decimal == "." and not self.unit:
            with suppress(pa.ArrowInvalid):
                return cells.cast(pa.float64())
        return numerals.parse(cells, self.decimal, self.unit)


_ACCEPTS = {
    "number": (NUMBERS, TEXT),
    "list": (LISTS, VECTORS, TEXT),
    "duration": (DURATIONS, NUMBERS, TEXT),
    "date": (DATES, TEXT),
}


def _seconds(values: pa.Array) -> pa.Array:
    counts = values.view(pa.int64()).cast(pa.float64(), safe=False)
    return pc.divide(counts, _PER_SECOND[values.type.unit])


def _days(values: pa.Array) -> pa.Array:
    if pa.types.is_date(values.type):
        return values.cast(pa.date32()).view(pa.int32()).cast(pa.float64())
    return pc.divide(_seconds(values), _DAY)


def _dates(cells: pa.Array, layout: str) -> pa.Array:
    dates = pc.strptime(cells, layout, "s", error_is_null=True)
    # strptime takes 30 February for a day in March, and the 24 of 1/2/24 for the first century.
    day = _part(pc.extract_regex(cells, _day_pattern(layout)), "day")
    real = pc.and_(pc.equal(pc.day(dates), pa.array(day)), pc.greater(pc.year(dates), 999))
    return pc.if_else(real, dates, None)


def _day_pattern(layout: str) -> str:
    numbers_before = layout[: layout.index("%d")].replace("%b", "").count("%")
    return rf"^\D*(?:\d+\D){{{numbers_before}}}(?P<day>\d+)"


def _iso_days(cells: pa.Array) -> pa.Array:
    parts = pc.extract_regex(cells, _ISO)
    days = _days(_dates(pc.struct_field(parts, "day"), "%Y-%m-%d"))
    west = pc.equal(pc.struct_field(parts, "sign"), "-").fill_null(False)
    offset = 3600 * _part(parts, "zone_h") + 60 * _part(parts, "zone_m")
    return pc.add(days, (_time_of_day(parts) + np.where(west, offset, -offset)) / _DAY)


def _time_of_day(parts: pa.StructArray) -> np.ndarray:
    seconds: np.ndarray = 3600 * _part(parts, "h") + 60 * _part(parts, "m") + _part(parts, "s")
    return seconds


def _part(parts: pa.StructArray, name: str) -> np.ndarray:
    """Return what a group of a pattern matched, as numbers (n,), with 0 where it is absent."""
    texts = pc.struct_field(parts, name).fill_null("")
    return np.asarray(pc.if_else(pc.equal(texts, ""), "0", texts).cast(pa.float64()))


def _where_valid(parts: pa.Array, values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.asarray(parts.is_null()))


def _lists(cells: pa.Array) -> pa.Array:
    """Parse lists such as [1, 2], [1. 2.] or {1,2}. One that holds a word is null."""
    if pc.any(pc.match_substring(cells, "np.")).as_py():  # as NumPy 2 prints a list's numbers
        cells = pc.replace_substring_regex(cells, r"np\.\w+\(([^()]*)\)", r"\1")
    item = r"([+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:nan|null|none|[+-]?inf(inity)?))"
    fits = pc.and_(
        pc.match_substring_regex(cells, numerals.LIST),
        pc.match_substring_regex(cells, rf"^.\s*({item}((\s*,\s*|\s+){item})*\s*)?.$"),
    )
    inner = pc.utf8_trim(pc.if_else(fits, cells, _NULL), "[]{}()")
    items = pc.ascii_split_whitespace(pc.replace_substring(inner, ",", " "))
    words = items.flatten()
    real = pc.not_equal(words, "")  # spaces at either end leave empty items
    owners = np.asarray(pc.list_parent_indices(items).filter(real))
    ends = np.searchsorted(owners, np.arange(len(cells) + 1))
    values = numerals.present(words.filter(real)).cast(pa.float64())
    return pa.LargeListArray.from_arrays(ends, values, mask=items.is_null())


def list_lengths(values: pa.Array) -> list[int | None]:
    """Return the length of each list, however it is stored."""
    if values.null_count == len(values):
        return [None] * len(values)
    if describe(values.type) == VECTORS:  # which may be too long to fill in
        return list(_vector_sizes(values).to_pylist())
    return list(pc.list_value_length(Reading("list").read(values)[0]).to_pylist())


def _vector_sizes(vectors: pa.StructArray) -> pa.Array:
    """Return the length of each of Spark ML's vectors. Type 0 is sparse, and type 1 dense."""
    kind, size, values = (pc.struct_field(vectors, key) for key in ("type", "size", "values"))
    return pc.if_else(pc.equal(kind, 0), size.cast(pa.int64()), pc.list_value_length(values))


def _dense(vectors: pa.StructArray) -> pa.Array:
    """Return Spark ML's vectors as lists. One whose indices do not fit it is null."""
    kind, indices, values = (pc.struct_field(vectors, key) for key in ("type", "indices", "values"))
    sizes, counts, listed = (
        np.asarray(lengths.fill_null(0), np.int64)
        for lengths in (_vector_sizes(vectors), *map(pc.list_value_length, (values, indices)))
    )
    sparse = np.asarray(pc.equal(kind, 0).fill_null(False))
    wrong = np.asarray(_vector_sizes(vectors).is_null()) | (sizes < 0) | (sizes > MOST_FEATURES)
    wrong |= sparse & (listed != counts)
    sizes, counts = np.where(wrong, 0, sizes), np.where(wrong, 0, counts)
    owners = np.repeat(np.arange(len(vectors)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    places[sparse[owners]] = indices.filter(sparse & ~wrong).flatten().fill_null(-1)
    inside = (places >= 0) & (places < sizes[owners])
    wrong[owners[~inside]] = True
    starts = np.concatenate([[0], np.cumsum(sizes)])
    dense = np.zeros(starts[-1])
    numbers = values.filter(counts > 0).flatten().to_numpy(zero_copy_only=False)
    dense[(starts[owners] + places)[inside]] = numbers[inside]
    return pa.LargeListArray.from_arrays(starts, dense, mask=pa.array(wrong))
