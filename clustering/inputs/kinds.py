"""Sorts Arrow's many types into a few kinds of value."""

import unicodedata
from collections.abc import Mapping

import pyarrow as pa

NUMBERS, LISTS, BOOLEANS, NOTHING = "numbers", "lists of numbers", "true or false", "only nulls"
TEXT, DATES, DURATIONS, VECTORS = "text", "dates or times", "durations", "Spark ML's vectors"
# In the metadata of a workbook's column of numbers, if its cells show PERCENT or DURATIONS.
CELL_FORMAT, PERCENT = b"clustering.cell_format", "percent"
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # of Arrow's units of time

_VECTOR_FIELDS = ["type", "size", "indices", "values"]
_LIST_TYPES = (
    *(pa.ListType, pa.LargeListType, pa.FixedSizeListType),
    *(pa.ListViewType, pa.LargeListViewType),
)


def describe(kind: pa.DataType) -> str:
    """Return the kind of value that a type holds, such as NUMBERS, in words fit for a message."""
    is_a = pa.types
    if is_a.is_dictionary(kind):
        return describe(kind.value_type)
    if isinstance(kind, pa.FixedShapeTensorType):
        return describe(kind.storage_type)
    if is_a.is_integer(kind) or is_a.is_floating(kind) or is_a.is_decimal(kind):
        return NUMBERS
    if is_a.is_boolean(kind):
        return BOOLEANS
    if is_a.is_null(kind):
        return NOTHING
    if is_a.is_string(kind) or is_a.is_large_string(kind) or is_a.is_string_view(kind):
        return TEXT
    if is_a.is_temporal(kind):
        return DURATIONS if is_a.is_duration(kind) else "times" if is_a.is_time(kind) else DATES
    if isinstance(kind, _LIST_TYPES) and not is_a.is_map(kind):
        return f"lists of {describe(kind.value_type)}"
    if is_a.is_struct(kind) and kind.names == _VECTOR_FIELDS:
        return VECTORS
    return "nested values" if is_a.is_nested(kind) else f"{kind} values"


def retyped(kind: pa.DataType, changes: Mapping[pa.DataType, pa.DataType]) -> pa.DataType:
    """Return `kind` with each type in `changes` replaced, also within lists, structs and maps."""
    is_a = pa.types
    before = [kind.field(i) for i in range(kind.num_fields)]
    fields = [field.with_type(retyped(field.type, changes)) for field in before]
    if fields == before or is_a.is_list_view(kind) or is_a.is_large_list_view(kind):
        return next((new for old, new in changes.items() if old == kind), kind)
    if is_a.is_struct(kind):
        return pa.struct(fields)
    if is_a.is_map(kind):
        return pa.map_(*fields[0].type)
    if is_a.is_fixed_size_list(kind):
        return pa.list_(fields[0], kind.list_size)
    return pa.list_(fields[0]) if is_a.is_list(kind) else pa.large_list(fields[0])


def cell_format(field: pa.Field) -> str | None:
    return (field.metadata or {}).get(CELL_FORMAT, b"").decode() or None


def folded(name: str) -> str:
    """Return a name without its letter case and outer spaces."""
    return unicodedata.normalize("NFC", name).strip().casefold()
