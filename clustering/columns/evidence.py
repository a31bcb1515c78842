"""Decides what a column holds, from its type, its name and a sample, whatever the file's format."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from clustering.columns.findings import Finding, Rules
from clustering.columns.reading import Reading
from clustering.columns.text_meaning import text_finding
from clustering.errors import listed
from clustering.inputs.kinds import (
    CODE,
    DATES,
    DECIMAL,
    DURATIONS,
    NOTHING,
    NUMBERS,
    TEXT,
    VECTORS,
    describe,
    named_as_id,
)
from clustering.inputs.table import RowGroup, Table
from clustering.inputs.text import numerals

_SAMPLED_GROUPS, _SAMPLED_ROWS = 4, 1024
_SEARCHED_ROWS = 2**14  # at a time, for the first value of a column


def recognise(table: Table, names: Iterable[str], rules: Rules) -> dict[str, Finding]:
    """Return what each of the columns holds. This reads the heads of a few row groups."""
    names = list(dict.fromkeys(names))
    unclear = [name for name in names if TEXT in table.contents(name) or _is_float_id(table, name)]
    samples = _sample(table, unclear)
    return {name: _finding(table, name, samples.get(name, []), rules) for name in names}


def is_id(table: Table, name: str) -> bool:
    """Tell whether a column's name, or its place in a text file, shows that it is an id."""
    fractional = any(map(pa.types.is_floating, table.types[name]))
    return bool(_marked(table, name, CODE)) or named_as_id(name, fractional)


def _is_float_id(table: Table, name: str) -> bool:
    return any(map(pa.types.is_floating, table.types[name])) and is_id(table, name)


def _marked(table: Table, name: str, key: bytes) -> set[str]:
    """Return what the conversion of text files has noted on a column under `key`."""
    fields = (files[0].fields.get(name) for files in table.types[name].values())
    return {own.metadata[key].decode() for own in fields if own and key in (own.metadata or ())}


def _sample(table: Table, names: list[str]) -> dict[str, list[pa.Array]]:
    """Read the first rows of row groups from all over the table, and of each column's types."""
    if not names:
        return {}
    firsts = {group.file: group for group in reversed(table.groups)}
    groups: list[RowGroup] = [
        *table.groups[:: -(-len(table.groups) // _SAMPLED_GROUPS)],
        *(firsts[files[0]] for name in names for files in table.types[name].values()),
    ]
    samples: dict[str, list[pa.Array]] = {name: [] for name in names}
    for group in {id(group): group for group in groups}.values():
        for name, values in _first_values(table, group, names):
            samples[name].append(values)
    return samples


def _first_values(
    table: Table, group: RowGroup, names: list[str]
) -> Iterator[tuple[str, pa.Array]]:
    """Yield the head of each column in a row group or, where that is empty, its first values."""
    blank, rows = list(names), 0
    for piece in group.file.read([group.index], names, table.where, _SAMPLED_ROWS):
        yield from ((name, piece[name]) for name in names)
        blank = [name for name in blank if piece[name].null_count == len(piece)]
        if (rows := rows + len(piece)) >= _SAMPLED_ROWS:
            break
    for piece in (
        group.file.read([group.index], blank, table.where, _SEARCHED_ROWS) if blank else ()
    ):
        for name in [name for name in blank if piece[name].null_count < len(piece)]:
            blank = [other for other in blank if other != name]
            yield name, piece[name].drop_null()[:_SAMPLED_ROWS]
        if not blank:
            break


def _finding(table: Table, name: str, sample: list[pa.Array], rules: Rules) -> Finding:
    held = table.contents(name) - {NOTHING} or {NOTHING}
    plain = Finding(f"holds {listed(sorted(held))}")
    if is_id(table, name) and name not in rules.numeric:
        floats = (values for values in sample if pa.types.is_floating(values.type))
        if any((values.to_numpy(zero_copy_only=False) % 1 > 0).any() for values in floats):
            return Finding("an id", is_id=True, remedy="If it is none, name it in --features.")
        return Finding("an id", is_id=True)
    if VECTORS in held:
        return Finding(plain.reason, Reading("list"))
    if DURATIONS in held:
        return Finding("holds durations, read as seconds", Reading("duration"))
    if DATES in held and name in rules.named:
        return Finding("holds dates, read as days since 1970", Reading("date"))
    if any(map(_has_number_fields, table.types[name])):
        return Finding(plain.reason, remedy="Store each of its numbers in a column of its own.")
    texts = [values.cast(pa.string()) for values in sample if describe(values.type) == TEXT]
    cells = numerals.present(pa.chunked_array(texts, pa.string()), rules.missing).drop_null()
    if not len(cells):
        return plain
    sure = name in rules.numeric or NUMBERS in held
    marks = _marked(table, name, DECIMAL)
    return text_finding(name, cells.combine_chunks(), rules, marks, sure) or plain


def _has_number_fields(kind: pa.DataType) -> bool:
    return pa.types.is_struct(kind) and any(pa.types.is_floating(own.type) for own in kind)
