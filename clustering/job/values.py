"""The types of a job's values, each of which reads and checks what a user wrote for a key."""

import codecs
import datetime as dt
import os
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetJsonSchemaHandler,
    StringConstraints,
    WrapValidator,
)

from clustering.job.frames import Frame, is_frame, names_database
from clustering.job.importance import as_pairs, parse_importance
from clustering.job.limits import MOST_CLUSTERS
from clustering.storage import address, holds_credentials

_MOST_DAYS = 3653  # of a range. More is a slip in a year
_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}


def parse_k(text: str) -> tuple[int, ...]:
    ks: set[int] = set()
    for part in text.split(","):
        if not (match := re.fullmatch(r"\s*(\d{1,9})\s*(?:\.\.\s*(\d{1,9})\s*)?", part)):
            raise ValueError("write one number (5), a list (3,5,8) or a range (2..12)")
        low, high = int(match[1]), int(match[2] or match[1])
        if not 1 <= low <= high <= MOST_CLUSTERS:
            raise ValueError(f"keep K between 1 and {MOST_CLUSTERS:,}, and a range's low end first")
        ks.update(range(low, high + 1))
    return tuple(sorted(ks))


def parse_size(text: str) -> int:
    """Bytes: 1GB is 10^9 and 1GiB is 2^30."""
    match = re.fullmatch(r"\s*(\d{1,15}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?\s*", text.lower())
    size = match and float(match[1]) * (1024 if match[3] else 1000) ** _UNITS.get(match[2], 0)
    if not size or size < 10**6:
        raise ValueError("write a size of at least 1MB with its unit, such as 2GB")
    return int(size)


def _text(value: Any) -> Any:
    is_path = isinstance(value, os.PathLike) or hasattr(value, "iterdir")  # as a Run or a UPath
    return address(value) if is_path or type(value) in (int, float) else value


def _or_frame(value: Any, as_places: Callable[[Any], Any]) -> Any:
    match entries := _one_or_many(value):
        case [Frame()]:
            return tuple(entries)
        case [rows] if is_frame(rows):
            return (Frame.of(rows),)
    if any(is_frame(entry) or hasattr(entry, "shape") for entry in entries):
        raise ValueError("give paths, or one data frame; make one of an array or of several")
    if any(isinstance(entry, str) and names_database(entry) for entry in entries):
        raise ValueError(
            "a database is read in Python: run the query with ADBC, and give its stream as "
            'Job(data=cursor.fetch_record_batch()). See "Databases" in docs/python.md'
        )
    return as_places(value)


def _without_credentials(path: str) -> str:
    if holds_credentials(path):
        raise ValueError(
            "jobs are stored and shown, so keep credentials out of URLs, and in the environment"
        )
    return path


def _separator(text: str) -> str:
    character = "\t" if text.lower() in ("tab", "\\t") else text
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise ValueError("write one character, or tab")
    return character


def _encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except LookupError:
        raise ValueError("write the name of an encoding, such as utf-8 or cp1250") from None
    return name


def _day(value: Any, parse: Callable[[Any], Any]) -> Any:
    with suppress(ValueError):
        day = parse(value)
        ends = [] if day == "yesterday" else ends_of(day)
        if all(1000 <= end.year < 9000 and 0 <= (end - ends[0]).days < _MOST_DAYS for end in ends):
            return day
    raise ValueError(
        "write a day such as 2026-01-31, or yesterday, or a range such as 2026-03-01..2026-03-07, "
        "with its first day first and of at most ten years"
    )


def ends_of(days: dt.date | str) -> list[dt.date]:
    """Return a day, or the first and the last day of a range."""
    return [dt.date.fromisoformat(end.strip()) for end in str(days).split("..")]


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError("write the name of a time zone, such as UTC or Europe/Paris") from None
    return name


def _k_text(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple | range) else str(value)


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _comma_separated(value: Any) -> Any:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


class _OrOneItem:
    """Widens a list's JSON schema, by which Prefect's server checks a job, to a lone item."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        many = handler(schema)
        return {"anyOf": [many, many["items"]]}


class _OrText:
    """Widens the JSON schema of a list of choices to the text that names them."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        many, _ = handler(schema)["anyOf"]
        return {"anyOf": [many, {"type": "string"}]}


def parses(parse: Any) -> AfterValidator:
    """Return a check that `parse` accepts a text, which is kept as it was written."""
    return AfterValidator(lambda text: parse(text) and text)


_Item = TypeVar("_Item")
Text = Annotated[
    str, StringConstraints(min_length=1), BeforeValidator(_text, json_schema_input_type=str | float)
]
Many = Annotated[
    tuple[_Item, ...],
    BeforeValidator(_one_or_many),
    AfterValidator(lambda items: tuple(dict.fromkeys(items))),
    _OrOneItem(),
]
Some = Annotated[Many[_Item], Field(min_length=1)]
# Commas part only these: a column's name, a path or a missing value may hold one.
Choices = Annotated[Some[_Item], BeforeValidator(_comma_separated), _OrText()]
Ks = Annotated[
    str,
    BeforeValidator(_k_text, json_schema_input_type=str | int | list[int | str]),
    parses(parse_k),
]
Importance = Annotated[
    Many[Text],
    BeforeValidator(as_pairs),
    AfterValidator(lambda pairs: pairs if parse_importance(pairs) else ()),
]
Place = Annotated[Text, AfterValidator(_without_credentials)]
DayRange = Annotated[
    str, StringConstraints(pattern=r"^[\d-]{10} *\.\. *[\d-]{10}$"), Field(title="range")
]
Day = Annotated[dt.date | Literal["yesterday"] | DayRange, WrapValidator(_day)]
Missing = Literal["observed", "mean", "drop", "error"]
Data = Annotated[Some[Place], WrapValidator(_or_frame)]
Separator = Annotated[str, AfterValidator(_separator)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Timezone = Annotated[str, AfterValidator(_timezone)]
