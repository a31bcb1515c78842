"""Turns dates into days and durations into seconds, whether they are stored as such or as text."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.inputs.kinds import PER_SECOND

UTC = "UTC"

_DAY = 24 * 60 * 60
_ISO = (
    r"^(?P<day>\d{4}-\d\d-\d\d)(?:[T ](?P<h>[012]\d):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:\.\d+)?))?"
    r" ?(?:Z|UTC|(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?)?$"
)
ELAPSED = r"^(?:(?P<days>-?\d+) days?,? \+?)?(?P<h>\d+):(?P<m>\d\d):(?P<s>\d\d(?:\.\d+)?)$"
_ZONE = r"[T ]\d\d?:[\d:.]+ ?(?:[AP]M)?(?P<zone>Z|UTC|[+-]\d\d:?(?:\d\d)?|)$"
_UTC = re.compile(r"^(Z|(Etc/)?(UTC|GMT)|[+-]00:?(00)?)$")


def seconds(values: pa.Array) -> pa.Array:
    """Return durations, or timestamps since 1970, as seconds."""
    counts = values.view(pa.int64()).cast(pa.float64(), safe=False)
    return pc.divide(counts, PER_SECOND[values.type.unit])


def days(values: pa.Array) -> pa.Array:
    """Return dates or timestamps as days since 1970."""
    if pa.types.is_date(values.type):
        return values.cast(pa.date32()).view(pa.int32()).cast(pa.float64())
    return pc.divide(seconds(values), _DAY)


def parse_seconds(cells: pa.Array) -> pa.Array:
    """Parse durations such as 26:08:05 or 0 days 00:08:05. Other text is null."""
    parts = pc.extract_regex(cells, ELAPSED)
    total = _DAY * _part(parts, "days") + _time_of_day(parts)
    return pa.array(total, mask=np.asarray(parts.is_null()))


def parse_days(cells: pa.Array, layout: str | None) -> pa.Array:
    """Parse dates in a `layout` of strptime, or in ISO 8601. Other text is null."""
    if not layout:
        return _iso_days(cells)
    found = days(_dates(cells, layout))
    return found if found.null_count == cells.null_count else pc.coalesce(found, _iso_days(cells))


def zones(values: pa.Array) -> set[str]:
    """Return the zones of timestamps, also as text, with "" for none. A mere day has no clock."""
    if pa.types.is_timestamp(values.type) and values.null_count < len(values):
        return {zone_of(values.type)}
    if not pa.types.is_string(values.type):
        return set()
    found = pc.struct_field(pc.extract_regex(values, _ZONE), "zone").drop_null()
    return {_UTC.sub(UTC, zone) for zone in found.unique().to_pylist()}


def zone_of(kind: pa.DataType) -> str:
    return _UTC.sub(UTC, getattr(kind, "tz", None) or "")


def main_zone(zones: set[str]) -> str:
    """Return the one of several `zones` that says most: a local one, or else UTC."""
    return max(zones, key=lambda zone: (bool(zone), zone != UTC, zone), default="")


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
    midnights = days(_dates(pc.struct_field(parts, "day"), "%Y-%m-%d"))
    west = pc.equal(pc.struct_field(parts, "sign"), "-").fill_null(False)
    offset = 3600 * _part(parts, "zone_h") + 60 * _part(parts, "zone_m")
    return pc.add(midnights, (_time_of_day(parts) + np.where(west, offset, -offset)) / _DAY)


def _time_of_day(parts: pa.StructArray) -> np.ndarray:
    total: np.ndarray = 3600 * _part(parts, "h") + 60 * _part(parts, "m") + _part(parts, "s")
    return total


def _part(parts: pa.StructArray, name: str) -> np.ndarray:
    """Return what a group of a pattern matched, as numbers (n,), with 0 where it is absent."""
    texts = pc.struct_field(parts, name).fill_null("")
    return np.asarray(pc.if_else(pc.equal(texts, ""), "0", texts).cast(pa.float64()))
