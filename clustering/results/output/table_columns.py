"""The columns of a job's Delta table: what they are called, their types, and what may change."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import Self

import pyarrow as pa

from clustering.errors import InputError
from clustering.inputs.kinds import TEXT, describe, retyped

# Each column's metadata gives its role, by which we also know a table as ours.
_ROLE = b"clustering.role"
_KEPT, _RESULT = "kept", "result"
_ADDED = {"date": pa.date32(), **dict.fromkeys(("run", "model", "segment", "fitted"), pa.string())}


@dataclass(frozen=True)
class Columns:
    """A run's columns, as the table holds them."""

    added: dict[str, pa.Field]  # date, run, model, segment and fitted, by those names
    labels: dict[str, pa.Field]  # by their names in the labels

    @classmethod
    def of(cls, kept: Iterable[pa.Field], results: Collection[pa.Field], table: pa.Schema) -> Self:
        """Place the labels' columns in the `table`, which has none if it is new.

        Raise InputError if it cannot take them. A run may bring new columns, and lack others.
        """
        ours = [field for field in table if role_of(field) not in (_KEPT, None)]
        taken = {field.name.lower() for field in (*results, *ours)}

        def column(name: str, kind: pa.DataType, role: str, prefix: str) -> pa.Field:
            while name.lower() in taken:  # Delta does not tell letter cases apart
                name = prefix + name
            taken.add(name.lower())
            return pa.field(name, kind, metadata={_ROLE: role})

        labels = {
            field.name: column(field.name, _kept_type(field), _KEPT, "input_") for field in kept
        }
        for field in results:
            labels[field.name] = pa.field(
                field.name, _delta_type(field.type), metadata={_ROLE: _RESULT}
            )
        taken |= {name.lower() for name in table.names}
        held = {role_of(field): field for field in ours}
        added = {
            role: held[role] if role in held else column(role, kind, role, "clustering_")
            for role, kind in _ADDED.items()
        }
        columns = cls(added, labels)
        columns._check_fits(table)
        return columns

    @property
    def schema(self) -> pa.Schema:
        """The columns for a new table, in which one that has only nulls so far is text."""
        return pa.schema(field.with_type(_nulls_as_text(field.type)) for field in self._fields)

    @property
    def _fields(self) -> list[pa.Field]:
        return [*self.added.values(), *self.labels.values()]

    def missing_keys(self, table: pa.Schema) -> list[str]:
        """Return the kept columns that the `table` was made with, and this run lacks."""
        return [name for name in _keys(table) if name not in self.schema.names]

    def _check_fits(self, table: pa.Schema) -> None:
        if (missing := self.missing_keys(table)) and missing == _keys(table):
            raise InputError(
                f'the table has the column "{missing[0]}", and these labels have no key in common '
                "with it. Put that column in the input and in --keep, or name another --table."
            )
        ours = {field.name.lower(): field for field in self._fields}
        for held in table:
            if (field := ours.get(held.name.lower())) is None:
                if not held.nullable and role_of(held) != _RESULT:  # known only with the labels
                    raise not_null(held.name)
                continue
            if (field.name, role_of(field)) != (held.name, role_of(held)):
                raise InputError(
                    f'the table has the column "{held.name}", and these labels have another '
                    f'called "{field.name}". Rename it in the input, or name another --table.'
                )
            if not _converts(field.type, held.type):
                remedy = "Fix the input, or name another --table."
                if (field.type, held.type) == (pa.string(), pa.float64()):
                    remedy += " If it is a text file's amounts, like 1.10, add it to --describe."
                raise InputError(
                    f'column "{held.name}" is {held.type} in the table, and {field.type} in this '
                    f"run. {remedy}"
                )


def role_of(field: pa.Field) -> str | None:
    role: bytes = (field.metadata or {}).get(_ROLE, b"")
    return role.decode() or None


def not_null(name: str) -> InputError:
    return InputError(
        f'column "{name}" is NOT NULL in the table, and rows of this run have no value for it. '
        "Drop that constraint, or name another --table."
    )


def kept_texts(table: pa.Schema) -> list[str]:
    return [field.name for field in table if role_of(field) == _KEPT and field.type == pa.string()]


def _keys(table: pa.Schema) -> list[str]:
    """Return the kept columns of the table's first day. Those of later days follow the results."""
    first = takewhile(lambda field: role_of(field) != _RESULT, table)
    return [field.name for field in first if role_of(field) == _KEPT]


def _nulls_as_text(kind: pa.DataType) -> pa.DataType:
    return retyped(kind, {pa.null(): pa.string()})


def _converts(kind: pa.DataType, held: pa.DataType) -> bool:
    """Tell whether `cast_exactly` reaches the `held` type, or else says that it cannot."""
    numbers = (pa.int64(), pa.float64())
    # A day may happen to have only digits in a column, or nothing.
    if kind in numbers:
        return held in (*numbers, pa.string())
    return bool(kind == pa.null() or _nulls_as_text(kind) == held)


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
    if is_a.is_struct(kind) and len({name.lower() for name in kind.names}) == kind.num_fields:
        return pa.struct({field.name: _delta_type(field.type) for field in kind})
    if is_a.is_map(kind):
        return pa.map_(_delta_type(kind.key_type), _delta_type(kind.item_type))
    raise TypeError(kind)
