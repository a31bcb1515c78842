"""Streams a text file or a sheet into Parquet parts. Text is slow, so it is parsed only once."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Protocol, TypeVar
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.engine.cancel import stop_if_asked
from clustering.errors import InputError
from clustering.inputs.parquet import QUICKEST, Part, read_footer
from clustering.inputs.table import repeated_name
from clustering.inputs.text.cells import Text, too_long
from clustering.inputs.text.dialect import Hints, aligned_cells, find_dialect
from clustering.inputs.text.streams import encodings, is_workbook, opened
from clustering.inputs.text.totals import last_row
from clustering.inputs.text.workbooks import read_sheet
from clustering.job.limits import MOST_LINE_BYTES
from clustering.storage import address, is_full

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_HEAD_BYTES = 3 * MOST_LINE_BYTES


class Parser(Protocol):
    """Gives the cells of one file their types."""

    @property
    def decimal(self) -> str | None: ...

    def parse(self, cells: pa.Table, first_row: int) -> pa.Table: ...

    def finish(self, notes: list[str]) -> Mapping[str, Callable[[], str]]:
        """Add to the `notes`, and return the `faults` of the file's parts."""


@dataclass(frozen=True)
class Converter:
    folders: Sequence[Path]  # the first that has room is used
    hints: Hints
    parser: Callable[[Text, list[str]], Parser]  # of a file, which may add to its notes

    def convert(self, path: Path, note: Callable[[str], None]) -> list[Part]:
        """Return a text file or a workbook as Parquet parts, and `note` what was guessed."""
        notes: list[str] = []
        if is_workbook(path):
            parts = self._from_workbook(path, notes)
        else:
            parts = self._from_text(address(path), path, self.hints, notes)
        for remark in notes:
            note(f"{address(path)}: {remark}.")
        return parts

    def _from_workbook(self, path: Path, notes: list[str]) -> list[Part]:
        if not (sheet := read_sheet(path, self.hints.sheet, self.hints.decimal, notes)):
            return []
        rows = partial(sheet.rows, self.hints.decimal or ".")
        return self._from_rows(address(path), rows, notes, sheet.formats)

    def _from_rows(
        self,
        name: str,
        rows: Callable[[], Iterable[list[str]]],
        notes: list[str],
        formats: Mapping[int, str] | None = None,
    ) -> list[Part]:
        """Convert cells that Arrow cannot read, by way of a CSV file with a line for each row."""

        def write(path: Path) -> Path:
            with path.open("wb") as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
                csv.writer(text, delimiter="\t", quoting=csv.QUOTE_ALL).writerows(rows())
            return path

        hints = replace(self.hints, separator="\t", encoding="utf-8")
        return self._from_text(name, self._in_scratch(write, notes), hints, notes, formats)

    def _from_text(
        self,
        name: str,
        path: Path,
        hints: Hints,
        notes: list[str],
        formats: Mapping[int, str] | None = None,
    ) -> list[Part]:
        with opened(path) as stream:
            head = stream.read(_HEAD_BYTES)
        candidates, mark = encodings(path, head, hints.encoding, hints.expected)
        for encoding in candidates:
            with suppress(UnicodeError):  # which may come only far down the file
                lines = _whole_lines(name, head[mark:], encoding, len(head) == _HEAD_BYTES)
                if cell := aligned_cells(lines, hints.separator):
                    rows = partial(_aligned_rows, name, path, encoding, mark, cell)
                    parts = self._from_rows(name, rows, notes)
                elif dialect := find_dialect(name, lines, hints):
                    offset = mark + len(lines[: dialect.start].encode(encoding))
                    names = dict(enumerate(dialect.names))
                    own = {names[j]: shown for j, shown in (formats or {}).items() if j in names}
                    text = Text(
                        name, path, encoding, offset, dialect, None if formats is None else own
                    )
                    parts, remarks = self._in_scratch(partial(self._without_total, text), notes)
                    notes += [*dialect.notes, *remarks]
                else:
                    return []
                if encoding != candidates[0]:
                    notes.append(
                        f"read it as {encoding}, since it is not UTF-8; if its text looks wrong, "
                        "give --encoding"
                    )
                return parts
        raise InputError(
            f"{name}: this is not {candidates[0]} text throughout. Name the right --encoding."
        )

    def _in_scratch(self, write: Callable[[Path], _Result], notes: list[str]) -> _Result:
        """Call `write` with a stem for its files' names, in the first folder that has room."""
        for folder, fallback in pairwise(self.folders):
            stem = folder / uuid4().hex
            try:
                return write(stem)
            except OSError as error:
                if folder.exists() and not is_full(error):
                    raise
                for file in folder.glob(f"{stem.name}*"):
                    file.unlink()
                notes.append(f"the scratch disk is full, so it was converted in {fallback.parent}")
        return write(self.folders[-1] / uuid4().hex)

    def _without_total(self, text: Text, stem: Path) -> tuple[list[Part], list[str]]:
        """Write the text as Parquet, and return its parts and notes."""
        notes: list[str] = []
        if len(set(text.dialect.names)) < len(text.dialect.names):
            raise repeated_name(text.name, text.dialect.names)
        parser = self.parser(text, notes)
        parts, last = _write(text.name, text.stretches(notes), parser, stem, notes)
        match last_row(parts, last, parser.decimal) if parts else "row":
            case "total":  # its label may have changed a column's type, so begin again
                rows = sum(sum(part.group_rows) for part in parts) - 1
                for part in parts:
                    part.path.unlink()
                stretches = _first(rows, text.stretches([]))
                parts, _ = _write(text.name, stretches, self.parser(text, []), stem, [])
                notes.append("passed over its last row, which is the total of the others")
            case "called total":
                notes.append(
                    "its last row looks like a total, and is used as a row; remove it if it is one"
                )
        return parts, notes


def _write(
    name: str, stretches: Iterable[pa.Table], parser: Parser, stem: Path, notes: list[str]
) -> tuple[list[Part], list[str]]:
    """Write a new part wherever a column's type changes. Also return the last row's cells."""
    starts: dict[Path, int] = {}
    rows, schema, last = 0, None, []
    with ExitStack() as stack:
        for cells in stretches:
            table = parser.parse(cells, rows)
            if schema is None or not schema.equals(table.schema, check_metadata=True):
                stack.close()
                path, schema = stem.with_name(f"{stem.name}-{rows}.parquet"), table.schema
                file = stack.enter_context(path.open("wb"))
                writer = stack.enter_context(pq.ParquetWriter(file, schema, **QUICKEST))
                starts[path] = rows
            writer.write_table(table)
            rows += len(table)
            log.debug("%s rows of %s converted", f"{rows:,}", name)
            last = [(column[-1].as_py() or "").strip() for column in cells.columns]
    faults = parser.finish(notes)
    parts = [
        replace(read_footer(path), name=name, first_row=start, faults=faults)
        for path, start in starts.items()
    ]
    return parts, last


def _aligned_rows(
    name: str, path: Path, encoding: str, offset: int, cell: re.Pattern[str]
) -> Iterator[list[str]]:
    """Yield the cells of each line of a file whose columns are aligned with spaces."""
    with opened(path) as stream:
        stream.read(offset)
        lines = io.TextIOWrapper(stream, encoding)
        while line := lines.readline(MOST_LINE_BYTES):
            stop_if_asked()
            if len(line) == MOST_LINE_BYTES:
                raise too_long(name)
            yield [own.strip('"') for own in cell.findall(line)]


def _whole_lines(name: str, head: bytes, encoding: str, cut: bool) -> str:
    """Decode a file's `head`, less its last line if that is `cut`. Refuse too long a line."""
    text = codecs.getincrementaldecoder(encoding)().decode(head)
    end = max(text.rfind("\n"), text.rfind("\r"), 0) if cut else len(text)
    if len(text[end:].encode(encoding)) > MOST_LINE_BYTES or re.search(
        rf"(?:^|[\r\n])[^\r\n]{{{MOST_LINE_BYTES}}}", text
    ):
        raise too_long(name)
    return text[:end]


def _first(rows: int, stretches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    for cells in stretches:
        if rows > 0:
            yield cells[:rows]
        rows -= len(cells)
