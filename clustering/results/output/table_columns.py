"""The columns of a job's Delta table: what they are called, their types, and what may change."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from clustering.errors import InputError
from clustering.inputs.kinds import TEXT, describe, retyped

# Each column's metadata gives its role, by which we also know a table as ours.
_ROLE = b"clustering.role"
_KEPT, _RESULT = "kept", "result"
_ADDED = {"date": pa.date32(), "run": pa.string(), "model": pa.string(), "segment": pa.string()}


@dataclass(frozen=True)
class Columns:
    """A run's columns, as the table holds them."""

    added: dict[str, pa.Field]  # date, run, model and segment, by those names
    labels: dict[str, pa.Field]  # by their names in the labels

    @classmethod
    def of(cls, labels: Iterable[pa.Schema]) -> Self:
        """Take the schema of each model's labels: `row`, the kept columns, `cluster`, and more."""
        kept: dict[str, pa.Field] = {}
        results: dict[str, pa.Field] = {}
        for schema in labels:
            fields, at = list(schema), schema.names.index("cluster")
            kept |= {field.name: field for field in fields[1:at]}
            results |= {field.name: field for field in (fields[0], *fields[at:])}
        taken = {name.lower() for name in results}

        def column(name: str, kind: pa.DataType, role: str, prefix: str) -> pa.Field:
            while name.lower() in taken:  # Delta does not tell letter cases apart
                name = prefix + name
            taken.add(name.lower())
            return pa.field(name, kind, metadata={_ROLE: role})

        own = {name: column(name, _kept_type(f), _KEPT, "input_") for name, f in kept.items()}
        for name, field in results.items():
            own[name] = pa.field(name, _delta_type(field.type), metadata={_ROLE: _RESULT})
        return cls(
            {name: column(name, kind, name, "clustering_") for name, kind in _ADDED.items()}, own
        )

    @property
    def schema(self) -> pa.Schema:
        """The columns for a new table, in which one that has only nulls so far is text."""
        as_text = {pa.null(): pa.string()}
        return pa.schema(field.with_type(retyped(field.type, as_text)) for field in self._fields)

    @property
    def _fields(self) -> list[pa.Field]:
        return [*self.added.values(), *self.labels.values()]

    def check_fits(self, table: pa.Schema) -> None:
        """Raise InputError unless the `table` holds the same things.

        A run may bring new columns. It may lack those of another model, but no others.
        """
        ours = {field.name.lower(): field for field in self._fields}
        for held in table:
            field = ours.get(held.name.lower())
            if field is None and role_of(held) == _RESULT:
                continue
            if field is None or (field.name, role_of(field)) != (held.name, role_of(held)):
                raise InputError(
                    f'the table has the column "{held.name}", which these labels lack or use for '
                    "something else. Give --keep the columns that it had, or name another --table."
                )
            if not _converts(field.type, held.type):
                raise InputError(
                    f'column "{held.name}" is {held.type} in the table, and {field.type} in this '
                    "run. Fix the input, or name another --table."
                )


def role_of(field: pa.Field) -> str | None:
    role: bytes = (field.metadata or {}).get(_ROLE, b"")
    return role.decode() or None


def _converts(kind: pa.DataType, held: pa.DataType) -> bool:
    """Tell whether Arrow casts to the `held` type exactly, or else says that it cannot."""
    numbers = (pa.int64(), pa.float64())
    # A day's text file may happen to have only digits in a column, or nothing.
    return kind in (held, pa.null()) or (kind in numbers and held in (*numbers, pa.string()))


def _kept_type(field: pa.Field) -> pa.DataType:
    try:
        kind = _delta_type(field.type)
    except TypeError as error:
        raise InputError(
            f'column "{field.name}" holds {field.type}, for which Delta has no type. Leave it out '
            "of --keep."
        ) from error
    # A later day may need more digits than the first.
    return pa.int64() if pa.types.is_integer(kind) else kind


def _delta_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of Delta's that holds these values, or raise TypeError."""
    is_a = pa.types
    if is_a.is_dictionary(kind):
        return _delta_type(kind.value_type)
    if describe(kind) == TEXT or is_a.is_time(kind):
        return pa.string()
    if is_a.is_unsigned_integer(kind):
        return pa.decimal128(20) if kind.bit_width == 64 else pa.int64()
    if is_a.is_floating(kind):
        return pa.float64()
    if is_a.is_decimal(kind) and kind.precision <= 38:
        return pa.decimal128(38, kind.scale)
    if is_a.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if is_a.is_date(kind):
        return pa.date32()
    if is_a.is_signed_integer(kind) or is_a.is_boolean(kind) or is_a.is_null(kind):
        return kind
    if kind in (pa.binary(), pa.large_binary(), pa.uuid()) or is_a.is_fixed_size_binary(kind):
        return pa.binary()
    if is_a.is_list(kind) or is_a.is_large_list(kind) or is_a.is_fixed_size_list(kind):
        return pa.list_(_delta_type(kind.value_type))
    if is_a.is_struct(kind):
        return pa.struct({field.name: _delta_type(field.type) for field in kind})
    if is_a.is_map(kind):
        return pa.map_(_delta_type(kind.key_type), _delta_type(kind.item_type))
    raise TypeError(kind)
