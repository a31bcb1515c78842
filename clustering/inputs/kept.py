"""Chooses the type in which a column is copied to the labels."""

import pyarrow as pa

from clustering.errors import InputError, listed
from clustering.inputs import int96
from clustering.inputs.table import File, Table

_PIECE_ROWS = 2**17


def kept_field(table: Table, name: str) -> pa.Field:
    """Return the column's field, with a type that holds its values in every file."""
    if table.holds_text(name):
        return pa.field(name, pa.string())
    schemas = [pa.schema({name: kind}) for kind in table.types[name]]
    try:
        field = pa.unify_schemas(schemas, promote_options="permissive").field(0)
    except pa.ArrowException as error:
        kinds = listed(
            f"{kind} in {files[0].part.name}" for kind, files in table.types[name].items()
        )
        raise InputError(
            f'Column "{name}" is {kinds}. Fix the input, or name others in --keep.'
        ) from error
    stored = ((file.fields[name], file.part) for file in table.files if name in file.fields)
    if any(own.name in part.int96_columns for own, part in stored):
        return _with_int96_unit(table, field)
    return field


def _with_int96_unit(table: Table, field: pa.Field) -> pa.Field:
    """Choose an INT96 column's unit, by reading whether nanoseconds reach all its dates."""
    coarse = field.with_type(int96.in_microseconds(field.type))
    if not (far := _misfit(table, field)):
        return field
    if not (fine := _misfit(table, coarse)):
        return coarse
    raise InputError(
        f'Column "{field.name}" has dates outside the years 1677 to 2262 in {far}, and times with '
        f"nanoseconds in {fine}. No type of timestamp holds both. Round the times to "
        "microseconds, or leave the column out of --keep."
    )


def _misfit(table: Table, field: pa.Field) -> str | None:
    """Return the first file with a value that the field's type cannot hold."""
    by_file: dict[File, list[int]] = {}
    for group in table.groups:
        by_file.setdefault(group.file, []).append(group.index)
    for file, indices in by_file.items():
        for piece in file.read(indices, [field.name], table.where, _PIECE_ROWS):
            try:
                int96.cast(piece[field.name], field.type)
            except pa.ArrowException:
                return file.part.name
    return None
