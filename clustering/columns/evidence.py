"""Gathers what a table shows of a column: its types, and its first values in a few places."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats
from clustering.columns.names import missing_in, named_as_id
from clustering.columns.text_types import CODE, DECIMAL
from clustering.inputs.kinds import (
    BOOLEANS,
    DURATIONS,
    NOTHING,
    NUMBERS,
    TEXT,
    cell_format,
    describe,
)
from clustering.inputs.table import File, RowGroup, Table
from clustering.inputs.text import numerals

SAMPLED_ROWS = 1024
_SAMPLED_GROUPS = 4
_SEARCHED_ROWS = 2**14  # at a time, for the first value of a column
_NO_CELLS = pa.array([], pa.string())


class Form(NamedTuple):
    """One way in which files hold a column."""

    type: pa.DataType
    format: str | None = None  # of a workbook's cells

    @property
    def kind(self) -> str:
        return DURATIONS if self.format == DURATIONS else describe(self.type)


class Head(NamedTuple):
    """The first values of a column in one row group."""

    file: str
    form: Form
    values: pa.Array


@dataclass(frozen=True)
class Evidence:
    """What the files show of one column, before all its rows are read."""

    name: str
    forms: dict[Form, str]  # each with a file that has it
    heads: Sequence[Head] = ()  # only where the forms leave the meaning open
    missing: Sequence[str] = ()  # the job's words for it, in this column
    file_marks: frozenset[str] = frozenset()  # of the text files that hold it; "" if in doubt
    marked_as_id: bool = False  # a text file has it with leading zeros, or as its row labels
    files: Mapping[pa.DataType, list[File]] = field(default_factory=dict)  # that have each type

    @cached_property
    def kinds(self) -> set[str]:
        return {form.kind for form in self.forms} - {NOTHING}

    @property
    def holds_words(self) -> bool:
        """Whether every file holds it as text, or every file as true and false."""
        return self.kinds in ({TEXT}, {BOOLEANS})

    @property
    def has_floats(self) -> bool:
        return any(pa.types.is_floating(form.type) for form in self.forms)

    @cached_property
    def is_id(self) -> bool:
        return self.marked_as_id or named_as_id(self.name, self.has_floats)

    def files_unlike(self, form: Form) -> int:
        """Count the files that hold another kind of value."""
        others = (own for kind, own in self.files.items() if describe(kind) != describe(form.type))
        return len({file.part.name for files in others for file in files})

    @cached_property
    def cells(self) -> pa.Array:
        """The sampled text, trimmed and without the missing."""
        texts = [head.values.cast(pa.string()) for head in self.heads if head.form.kind == TEXT]
        if not texts:  # as in most columns, of which there may be thousands
            return _NO_CELLS
        cells = numerals.present(pa.chunked_array(texts, pa.string()), self.missing)
        return cells.drop_null().combine_chunks()

    def numbers(self, format: str | None = None) -> Iterator[tuple[str, Floats]]:
        """Yield the files that hold numbers of this `format`, each with those sampled (n,)."""
        declared = numerals.placeholders(self.missing)
        for file, form, values in self.heads:
            if form.kind == NUMBERS and form.format == format:
                numbers = np.asarray(values.cast(pa.float64(), safe=False))
                if len(numbers := numbers[np.isfinite(numbers) & ~np.isin(numbers, declared)]):
                    yield file, numbers


def gather(
    table: Table, names: Iterable[str], missing: Sequence[str], with_units: Collection[str] = ()
) -> dict[str, Evidence]:
    """Return the evidence on each of the columns. This reads the heads of a few row groups.

    Plain numbers are not read, unless they are expected to come `with_units`.
    """
    found = {name: from_schemas(table, name, missing) for name in names}
    unclear = [
        name
        for name, own in found.items()
        if name in with_units
        or (own.has_floats and own.is_id)
        or any(form.format or form.kind in (TEXT, DURATIONS) for form in own.forms)
    ]
    files = {file for name in unclear for file in found[name].forms.values()}
    heads: dict[str, list[Head]] = {name: [] for name in unclear}
    for group in _sampled_groups(table, files) if unclear else ():
        for name, values in _first_values(table, group, unclear):
            stored = group.file.fields.get(name)
            form = Form(values.type, stored and cell_format(stored))
            heads[name].append(Head(group.file.part.name, form, values))
    return found | {name: replace(found[name], heads=own) for name, own in heads.items()}


def from_schemas(table: Table, name: str, missing: Sequence[str] = ()) -> Evidence:
    """Return what the files' schemas alone show of a column."""
    stored = [(file.fields[name], file) for file in table.layouts if name in file.fields]
    forms = {Form(own.type, cell_format(own)): file.part.name for own, file in reversed(stored)}
    if name in table.partition_columns:
        forms |= {Form(kind): files[0].part.name for kind, files in table.types[name].items()}
    notes = [own.metadata for own, _ in stored if own.metadata]
    marks = frozenset(own[DECIMAL].decode() for own in notes if DECIMAL in own)
    marked = any(CODE in own for own in notes)
    return Evidence(name, forms, (), missing_in(name, missing), marks, marked, table.types[name])


def _sampled_groups(table: Table, files: Collection[str]) -> list[RowGroup]:
    """Return row groups from all over the table, and the first of each of these `files`."""
    firsts = {group.file: group for group in reversed(table.groups)}
    groups = [
        *table.groups[:: -(-len(table.groups) // _SAMPLED_GROUPS)],
        *(firsts[file] for file in table.files if file.part.name in files),
    ]
    return list({id(group): group for group in groups}.values())


def _first_values(
    table: Table, group: RowGroup, names: list[str]
) -> Iterator[tuple[str, pa.Array]]:
    """Yield the head of each column in a row group or, where that is empty, its first values."""
    blank, rows = list(names), 0
    for piece in group.file.read([group.index], names, table.where, SAMPLED_ROWS):
        yield from ((name, piece[name]) for name in names)
        blank = [name for name in blank if piece[name].null_count == len(piece)]
        if (rows := rows + len(piece)) >= SAMPLED_ROWS:
            break
    if not blank:
        return
    for piece in group.file.read([group.index], blank, table.where, _SEARCHED_ROWS):
        filled = {name for name in blank if piece[name].null_count < len(piece)}
        yield from ((name, piece[name].drop_null()[:SAMPLED_ROWS]) for name in filled)
        if not (blank := [name for name in blank if name not in filled]):
            break
