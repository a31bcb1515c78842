"""Reads a data file's columns as its table has them now: renamed, added, dropped or widened."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

FIELD_ID = b"PARQUET:field_id"
_PHYSICAL_NAME, _DELTA_ID = b"delta.columnMapping.physicalName", b"delta.columnMapping.id"


@dataclass(frozen=True)
class Projection:
    """A table's rule for finding its columns in a file, at any depth of nesting."""

    mode: str  # Delta's modes of column mapping: none, name or id. Iceberg always goes by id.
    # By field id: its names in files that have no ids, and its value in files that lack it.
    aliases: Mapping[int | None, Sequence[str]] = field(default_factory=dict)
    defaults: Mapping[int | None, pa.Scalar] = field(default_factory=dict)

    def stored_name(self, column: pa.Field) -> str:
        name = _note(column, _PHYSICAL_NAME) if self.mode != "none" else None
        return name or str(column.name)

    def identifies(self, stored: pa.Schema) -> bool:
        """Tell whether the table's columns can be found in a file with this schema."""
        return self.mode != "id" or bool(self.aliases) or field_id(stored[0]) is not None

    def match(self, columns: Iterable[pa.Field], stored: Sequence[pa.Field]) -> dict[str, pa.Field]:
        """Return, by name, the `stored` field that holds each of the `columns`, where one does."""
        by_id = {number: each for each in stored if (number := field_id(each)) is not None}
        if self.mode == "id" and by_id:
            return {c.name: by_id[number] for c in columns if (number := field_id(c)) in by_id}
        by_name = {each.name.lower(): each for each in stored} | {f.name: f for f in stored}
        return {
            column.name: source
            for column in columns
            for name in self.aliases.get(field_id(column), [self.stored_name(column)])
            if (source := by_name.get(name) or by_name.get(name.lower()))
        }

    def absent(self, column: pa.Field, rows: int) -> pa.Array:
        """Return the values of a column in a file that was written before it was added."""
        default = self.defaults.get(field_id(column))
        return pa.nulls(rows, column.type) if default is None else pa.repeat(default, rows)

    def converted(self, values: pa.Array, kind: pa.DataType) -> pa.Array:
        """Cast `values` to `kind`. Arrow's own cast would match the fields of a struct by name."""
        is_a = pa.types
        if values.type == kind and not _holds_struct(kind):
            return values
        if not (is_a.is_nested(kind) and is_a.is_nested(values.type)):
            return values.cast(kind, safe=not is_a.is_timestamp(kind))  # tables drop nanoseconds
        nulls = values.is_null()
        if is_a.is_struct(kind):
            sources = self.match(kind, list(values.type))
            children = [
                self.converted(values.field(source.name), child.type)
                if (source := sources.get(child.name))
                else self.absent(child, len(values))
                for child in kind
            ]
            return pa.StructArray.from_arrays(children, fields=list(kind), mask=nulls)
        if is_a.is_map(kind):
            values = pa.concat_arrays([values])  # a slice still holds the items of all rows
            keys = self.converted(values.keys, kind.key_type)
            items = self.converted(values.items, kind.item_type)
            return pa.MapArray.from_arrays(values.offsets, keys, items, kind, mask=nulls)
        values = pa.concat_arrays([values]).cast(pa.large_list(values.type.value_field))
        items = self.converted(values.values, kind.value_type)
        return pa.LargeListArray.from_arrays(values.offsets, items, mask=nulls).cast(kind)


def field_id(column: pa.Field) -> int | None:
    text = _note(column, FIELD_ID) or _note(column, _DELTA_ID)
    return int(text) if text else None


def _note(column: pa.Field, key: bytes) -> str | None:
    return (column.metadata or {}).get(key, b"").decode() or None


def _holds_struct(kind: pa.DataType) -> bool:
    children = (kind.field(i).type for i in range(kind.num_fields))
    return bool(pa.types.is_struct(kind)) or any(map(_holds_struct, children))
