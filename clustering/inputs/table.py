"""Many files as one table: its columns by name, and its rows in spans that tasks read."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby

import pyarrow as pa
import pyarrow.compute as pc

from clustering.arrays import rows_per_block
from clustering.engine.cancel import stop_if_asked
from clustering.engine.progress import count_rows
from clustering.errors import InputError, suggest
from clustering.inputs.batch import Batch
from clustering.inputs.conditions import passes, value_passes
from clustering.inputs.kinds import NOTHING, NUMBERS, TEXT, cell_format, describe, folded
from clustering.inputs.parquet import Part, index_levels, read_pieces
from clustering.inputs.partitions import column_value
from clustering.inputs.positions import SOURCE_FILE, SOURCE_ROW
from clustering.inputs.row_sizes import BATCH_BYTES, row_bytes
from clustering.job.where import Comparison

_PIECES = 4  # to a batch, so that little is read ahead of it


@dataclass(frozen=True, eq=False)
class File:
    """A Parquet part, with its columns under the table's names for them."""

    part: Part
    fields: Mapping[str, pa.Field]  # as the part has them
    partition: Mapping[str, pa.Scalar]

    @cached_property
    def constants(self) -> dict[str, pa.Scalar]:
        """The columns that the file's Hive partition gives it."""
        return {name: column_value(value) for name, value in self.partition.items()}

    def read(
        self, groups: Sequence[int], columns: Sequence[str], where: Sequence[Comparison], rows: int
    ) -> Iterator[pa.RecordBatch]:
        """Yield the rows that pass `where`, `rows` at a time. An absent column is null."""
        names = list(dict.fromkeys([*columns, *(comparison.column for comparison in where)]))
        stored = {name: self.fields[name].name for name in names if name in self.fields}
        stored |= {SOURCE_ROW: SOURCE_ROW} if SOURCE_ROW in names else {}
        keys = self.partition.keys() - self.fields.keys()
        fixed = [comparison for comparison in where if comparison.column in keys]
        if not all(value_passes(each, self.partition[each.column]) for each in fixed):
            return
        where = [comparison for comparison in where if comparison not in fixed]
        own = ((name, self.fields[name]) for name in names if name in self.fields)
        formats = {name: field.metadata for name, field in own if cell_format(field)}
        for piece in read_pieces(self.part, groups, list(stored.values()), rows):
            stop_if_asked()
            arrays = [
                piece[stored[name]] if name in stored else self._repeated(name, len(piece))
                for name in names
            ]
            arrays = [a.storage if isinstance(a, pa.FixedShapeTensorArray) else a for a in arrays]
            piece = pa.record_batch(arrays, names=names)
            if formats:
                fields = (each.with_metadata(formats.get(each.name, {})) for each in piece.schema)
                piece = pa.record_batch(arrays, schema=pa.schema(fields))
            masks = [passes(comparison, piece[comparison.column]) for comparison in where]
            yield piece.filter(reduce(pc.and_, masks)) if masks else piece

    def _repeated(self, column: str, rows: int) -> pa.Array:
        if column != SOURCE_FILE:
            return pa.repeat(self.constants.get(column), rows)
        name = self.part.name.encode(errors="backslashreplace").decode()  # it may not be UTF-8
        return pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int32()), rows), [name])


@dataclass(frozen=True)
class RowGroup:
    file: File
    index: int
    first_row: int  # in the user's file, and like `rows` among those that pass `where`
    rows: int


def bytes_per_row(
    groups: Sequence[RowGroup], columns: Sequence[str], where: Sequence[Comparison] = ()
) -> float:
    """Estimate the memory of a row that is read for `columns` and `where`, in the largest group."""
    group = max(groups, key=lambda group: group.file.part.group_bytes[group.index])
    names, fields = {*columns, *(each.column for each in where)}, group.file.fields
    return row_bytes(group.file.part, group.index, [fields[n].name for n in fields if n in names])


def rows_at_once(
    most: int, groups: Sequence[RowGroup], columns: Sequence[str], where: Sequence[Comparison]
) -> int:
    """Return how many rows to read at a time: `most`, or fewer if they are long."""
    return max(1, min(most, int(BATCH_BYTES / max(bytes_per_row(groups, columns, where), 1))))


@dataclass(frozen=True)
class Span:
    """Row groups that one task reads from start to end, since Arrow cannot seek within one."""

    groups: tuple[RowGroup, ...]
    where: tuple[Comparison, ...]
    first_row: int
    most_batch_rows: int

    @property
    def rows(self) -> int:
        return sum(group.rows for group in self.groups)

    def read(self, columns: Sequence[str]) -> Iterator[Batch]:
        """Yield batches, all but the last of equal size."""
        most = rows_at_once(self.most_batch_rows, self.groups, columns, self.where)
        size = -(-self.rows // -(-self.rows // most))
        first_row, room = self.first_row, size
        pieces: list[pa.RecordBatch] = []
        for file, groups in groupby(self.groups, lambda group: group.file):
            indices = [group.index for group in groups]
            for piece in file.read(indices, columns, self.where, -(-most // _PIECES)):
                while len(piece) >= room:
                    pieces.append(piece[:room])
                    yield Batch(pieces, first_row, self._place)
                    count_rows(size)
                    first_row, room, pieces, piece = first_row + size, size, [], piece[room:]
                if len(piece):
                    pieces.append(piece)
                    room -= len(piece)
        if pieces:
            yield Batch(pieces, first_row, self._place)

    def _place(self, row: int) -> str:
        row -= self.first_row
        for group in self.groups:
            if row < group.rows:
                break
            row -= group.rows
        among = " of those that are not deleted" if group.file.part.live else ""
        among = " of those that pass --where" if self.where else among
        return f"{group.file.part.name}, row {group.first_row + row + 1:,}{among}"


@dataclass(frozen=True)
class Table:
    name: str  # for messages
    groups: Sequence[RowGroup]  # none is empty
    where: tuple[Comparison, ...] = ()

    @classmethod
    def of(cls, name: str, parts: Sequence[Part], known: Sequence[str] = ()) -> "Table":
        """Join parts. Names that differ in case or outer spaces are one, spelled as `known`."""
        spellings = {folded(name): name for name in known}
        layouts: dict[int, dict[str, pa.Field]] = {}
        groups = []
        for part in parts:
            if id(part.schema) not in layouts:
                names = _table_names(part.name, part.schema.names, spellings)
                layouts[id(part.schema)] = dict(zip(names, part.schema, strict=True))
            keys = _table_names(part.name, list(part.partition), spellings)
            file = File(
                part,
                layouts[id(part.schema)],
                dict(zip(keys, part.partition.values(), strict=True)),
            )
            first_row = part.first_row
            for index, rows in enumerate((part.live or part).group_rows):
                groups += [RowGroup(file, index, first_row, rows)] if rows else []
                first_row += rows
        if not groups:
            raise InputError(f"{name}: there are no rows. Check the step that writes this input.")
        return cls(name, groups)

    @cached_property
    def rows(self) -> int:
        return sum(group.rows for group in self.groups)

    @cached_property
    def files(self) -> list[File]:
        return list(dict.fromkeys(group.file for group in self.groups))

    @cached_property
    def layouts(self) -> list[File]:
        """The first of each set of files that have the same schema."""
        return list({id(file.fields): file for file in reversed(self.files)}.values())[::-1]

    @cached_property
    def types(self) -> dict[str, dict[pa.DataType, list[File]]]:
        """For each column, the files in which it has each type."""
        alike: dict[object, list[File]] = {}
        for file in self.files:
            alike.setdefault((id(file.fields), *file.constants), []).append(file)
        types: dict[str, dict[pa.DataType, list[File]]] = {}
        for files in alike.values():
            for name in dict.fromkeys([*files[0].fields, *files[0].constants]):
                kind = (files[0].fields.get(name) or files[0].constants[name]).type
                plain = kind.value_type if pa.types.is_dictionary(kind) else kind
                types.setdefault(name, {}).setdefault(plain, []).extend(files)
        return types

    @cached_property
    def partition_columns(self) -> list[str]:
        return list(dict.fromkeys(name for file in self.files for name in file.partition))

    @cached_property
    def index_columns(self) -> dict[str, bool]:
        """The columns of a pandas index, and for each whether the user named it."""
        columns = {}
        for file in self.layouts:
            levels = [*index_levels(file.part.schema), *file.part.ranges]
            for name, column in file.fields.items():
                if column.name in levels:
                    columns[name] = not re.fullmatch(r"__index_level_\d+__", name)
        return columns

    def contents(self, name: str) -> set[str]:
        """Return the kinds of value that a column holds in any of the files."""
        return {describe(kind) for kind in self.types[name]}

    def holds_text(self, name: str) -> bool:
        """Tell whether a column is text. In some of the files it may be numbers, or empty."""
        return TEXT in (held := self.contents(name)) and held <= {TEXT, NUMBERS, NOTHING}

    def resolve(self, name: str, asker: str) -> str:
        """Return the column that `name` means, despite letter case and outer spaces."""
        if name in self.types:
            return name
        matches = [column for column in self.types if folded(column) == folded(name)]
        if len(matches) != 1:
            raise InputError(
                f'{self.name}: there is no column "{name}", which {asker} names. '
                + suggest(name, self.types)
            )
        return matches[0]

    def check_misfits(self, name: str, remedy: str) -> None:
        """Refuse a text file's column of numbers in which a word was found."""
        for file in self.files:
            if (
                file.part.faults
                and name in file.fields
                and (fault := file.part.faults.get(file.fields[name].name))
            ):
                raise InputError(f"{fault()} {remedy}")

    def spans(self, features: int) -> list[Span]:
        """Plan the tasks: gather small row groups, and split large ones, into even blocks."""
        most = rows_per_block(self.rows, features)
        spans, first_row, rows = [], 0, 0
        groups: list[RowGroup] = []
        for group in self.groups:
            if groups and rows + group.rows > most:
                spans.append(Span(tuple(groups), self.where, first_row, most))
                first_row, rows, groups = first_row + rows, 0, []
            groups.append(group)
            rows += group.rows
        return [*spans, Span(tuple(groups), self.where, first_row, most)]


def _table_names(file: str, names: list[str], spellings: dict[str, str]) -> list[str]:
    if len(set(names)) < len(names):
        raise repeated_name(file, names)
    alike = Counter(map(folded, names))
    return [
        name if alike[folded(name)] > 1 else spellings.setdefault(folded(name), name)
        for name in names
    ]


def repeated_name(file: str, names: list[str]) -> InputError:
    [(twice, _)] = Counter(names).most_common(1)
    return InputError(f'{file}: two columns are called "{twice}". Rename one.')
