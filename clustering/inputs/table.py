"""Many files as one table, cut into spans that tasks read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, rows_per_block
from clustering.errors import InputError, listed, suggest
from clustering.inputs.parquet import Footer, RowGroup, read_pieces


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, in pieces whose types are still those of their files."""

    pieces: Sequence[pa.RecordBatch]
    first_row: int = 0  # in the table
    span: "Span | None" = None

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    def numbers(self, name: str) -> Floats:
        """(n,) float64, with NaN for null."""
        columns = (piece[name].cast(pa.float64(), safe=False) for piece in self.pieces)
        return np.concatenate([column.to_numpy(zero_copy_only=False) for column in columns])

    def column(self, field: pa.Field) -> pa.ChunkedArray:
        try:
            return pa.chunked_array([piece[field.name].cast(field.type) for piece in self.pieces])
        except pa.ArrowException as error:
            raise InputError(
                f'{self.locate(0)}: column "{field.name}" does not fit {field.type}, its type in '
                f"other files ({error}). Give it one type, or leave it out of --keep."
            ) from error

    def locate(self, index: int) -> str:
        """Where a user will find the row `index`; they count from 1."""
        if self.span:
            index += self.first_row - self.span.first_row
            for group in self.span.groups:
                if index < group.rows:
                    return f"{group.path}, row {group.first_row + index + 1:,}"
                index -= group.rows
        return f"row {index + 1:,}"


@dataclass(frozen=True)
class Span:
    """Row groups that one task reads from start to end, since Arrow cannot seek within one."""

    groups: tuple[RowGroup, ...]
    first_row: int
    most_batch_rows: int

    def read(self, columns: Sequence[str]) -> Iterator[Batch]:
        """Batches of equal size, but for the last."""
        rows = sum(group.rows for group in self.groups)
        size = -(-rows // -(-rows // self.most_batch_rows))
        first_row, room = self.first_row, size
        pieces: list[pa.RecordBatch] = []
        for path, groups in groupby(self.groups, lambda group: group.path):
            for piece in read_pieces(path, [group.index for group in groups], columns):
                while len(piece) >= room:
                    pieces.append(piece[:room])
                    yield Batch(pieces, first_row, self)
                    first_row, room, pieces, piece = first_row + size, size, [], piece[room:]
                if len(piece):
                    pieces.append(piece)
                    room -= len(piece)
        if pieces:
            yield Batch(pieces, first_row, self)


class Table:
    def __init__(self, name: str, footers: Sequence[Footer]) -> None:
        self.name = name  # for messages
        self.footers = [footer for footer in footers if footer.groups]
        self.rows = sum(group.rows for footer in footers for group in footer.groups)
        if not self.rows:
            raise InputError(f"{name}: there are no rows. Check the step that writes this input.")

    @cached_property
    def types(self) -> dict[str, dict[pa.DataType, list[Path]]]:
        """For each column, the files in which it has each type."""
        types: dict[str, dict[pa.DataType, list[Path]]] = {}
        for footer in self.footers:
            for name, kind in zip(footer.schema.names, footer.schema.types, strict=True):
                plain = kind.value_type if pa.types.is_dictionary(kind) else kind
                types.setdefault(name, {}).setdefault(plain, []).append(footer.path)
        return types

    def check_known(self, name: str, key: str) -> None:
        if name not in self.types:
            raise InputError(
                f'{self.name}: there is no column "{name}", which {key} names. '
                + suggest(name, self.types)
            )

    def check_everywhere(self, name: str, remedy: str) -> None:
        holders = [path for paths in self.types[name].values() for path in paths]
        if len(set(holders)) < len(holders):
            twice = next(path for path in holders if holders.count(path) > 1)
            raise InputError(f'{twice}: two columns are called "{name}". Rename one.')
        if lacking := sorted({footer.path for footer in self.footers} - set(holders)):
            raise InputError(
                f'{listed(lacking, 3)}: there is no column "{name}", but {holders[0]} has it. '
                + remedy
            )

    def spans(self, features: int) -> list[Span]:
        """Small row groups are gathered, and large ones split, into blocks of one good size."""
        most = rows_per_block(self.rows, features)
        spans, first_row, rows = [], 0, 0
        groups: list[RowGroup] = []
        for group in (group for footer in self.footers for group in footer.groups):
            if groups and rows + group.rows > most:
                spans.append(Span(tuple(groups), first_row, most))
                first_row, rows, groups = first_row + rows, 0, []
            groups.append(group)
            rows += group.rows
        return [*spans, Span(tuple(groups), first_row, most)]
