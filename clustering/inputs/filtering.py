"""Narrows a table to the rows that pass `where`, reading as little as it can."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import pyarrow as pa

from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.inputs.conditions import may_pass, value_passes
from clustering.inputs.kinds import folded
from clustering.inputs.parquet import part_bounds
from clustering.inputs.table import RowGroup, Table, rows_at_once
from clustering.job.where import Comparison

_PIECE_ROWS = 2**17


def partition_passes(partition: Mapping[str, pa.Scalar], where: Sequence[Comparison]) -> bool:
    return all(
        value_passes(comparison, value)
        for key, value in partition.items()
        for comparison in where
        if folded(comparison.column) == folded(key)
    )


def filtered(table: Table, where: Sequence[Comparison], workers: Workers) -> Table:
    """Return the table of the rows that pass. They are counted, so that each has a position."""
    where = tuple(each._replace(column=table.resolve(each.column, "--where")) for each in where)
    for comparison in where:
        table.check_misfits(comparison.column, "--where needs this column.")
    by_file = [list(groups) for _, groups in groupby(table.groups, lambda group: group.file)]
    counted = workers.read(lambda groups: _counted(groups, where), by_file)
    groups = []
    for _, own in groupby(
        (g for found in counted for g in found), lambda group: group.file.part.name
    ):
        first_row = 0
        for group in own:
            groups += [replace(group, first_row=first_row)] if group.rows else []
            first_row += group.rows
    if not groups:
        raise nothing_passes(table.name)
    return Table(table.name, groups, where)


def nothing_passes(name: str) -> InputError:
    return InputError(
        f"{name}: there are no rows that pass --where. Loosen it, or check its values."
    )


def _counted(groups: list[RowGroup], where: tuple[Comparison, ...]) -> list[RowGroup]:
    file = groups[0].file
    fields = {each: file.fields[each.column] for each in where if each.column in file.fields}
    bounds = part_bounds(file.part, list(fields.values()))
    groups = [
        group
        for group in groups
        if all(
            may_pass(comparison, bounds[group.index][field.name])
            for comparison, field in fields.items()
            if field.name in bounds[group.index]
        )
    ]
    rows = rows_at_once(_PIECE_ROWS, groups, [], where) if groups else 0
    return [
        replace(group, rows=sum(map(len, file.read([group.index], [], where, rows))))
        for group in groups
    ]
