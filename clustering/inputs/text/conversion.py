"""Streams a text file or a sheet into Parquet parts. Text is slow, so it is parsed only once."""

import codecs
import logging
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError, listed
from clustering.inputs.kinds import CODE, DECIMAL, TEXT, describe, folded, named_as_id
from clustering.inputs.parquet import Part, read_footer
from clustering.inputs.table import repeated_name
from clustering.inputs.text.cells import CellParser
from clustering.inputs.text.dialect import Dialect, Hints, doubtful_number, find_dialect
from clustering.inputs.text.reading import Text, too_long
from clustering.inputs.text.streams import encodings, is_workbook, opened
from clustering.inputs.text.totals import last_row
from clustering.inputs.text.workbooks import read_sheet, write_csv
from clustering.job.limits import MOST_LINE_BYTES
from clustering.storage import address, is_full

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_HEAD_BYTES = 3 * MOST_LINE_BYTES
_QUICKEST = {"compression": "none", "use_dictionary": False, "write_statistics": False}


@dataclass(frozen=True)
class Converter:
    folders: Sequence[Path]  # the first that has room is used
    hints: Hints
    features: Collection[str]  # these four hold folded names
    keep: Collection[str]
    interpreted: Collection[str] = ()  # used for their values, so their spelling does not count
    texts: Collection[str] = ()  # keys that are text elsewhere, and so are text here
    dialects: dict[str, Dialect] = field(default_factory=dict)  # of the files so far

    def check_agreement(self) -> None:
        """Raise InputError if a file's assumed decimal mark differs from what other files show."""
        shown = {dialect.decimal for dialect in self.dialects.values() if not dialect.assumed}
        for name, dialect in self.dialects.items():
            if dialect.assumed and "," in shown:
                raise doubtful_number(name, dialect.assumed)

    def partly_text(self, parts: Iterable[Part]) -> set[str]:
        """Return the keys that are text in some of the `parts`, and became floats in others."""
        texts: set[str] = set()
        floats: set[str] = set()
        for part in parts:
            keys = [column for column in part.schema if self._is_key(column.name)]
            texts |= {folded(key.name) for key in keys if describe(key.type) == TEXT}
            if part.name in self.dialects:
                floats |= {folded(key.name) for key in keys if key.type == pa.float64()}
        return texts & floats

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
        if not (sheet := read_sheet(path, self.hints.sheet, notes)):
            return []
        decimal = self.hints.decimal or "."
        copy = self._in_scratch(partial(write_csv, sheet, decimal), notes)
        hints = replace(self.hints, separator=",", decimal=decimal, encoding="utf-8")
        return self._from_text(address(path), copy, hints, notes)

    def _from_text(self, name: str, path: Path, hints: Hints, notes: list[str]) -> list[Part]:
        with opened(path) as stream:
            head = stream.read(_HEAD_BYTES)
        candidates, mark = encodings(path, head, hints.encoding)
        for encoding in candidates:
            with suppress(UnicodeError):  # which may come only far down the file
                lines = _whole_lines(name, head[mark:], encoding, len(head) == _HEAD_BYTES)
                if not (dialect := find_dialect(name, lines, hints)):
                    return []
                self.dialects[name] = dialect
                offset = mark + len(lines[: dialect.start].encode(encoding))
                text = Text(name, path, encoding, offset, dialect)
                parts, remarks = self._in_scratch(partial(self._without_total, text), notes)
                notes += [*dialect.notes, *remarks]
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
        parts, last = self._write(text, text.stretches(notes), stem, notes)
        match last_row(parts, last, text.dialect.decimal) if parts else "row":
            case "total":  # its label may have changed a column's type, so begin again
                rows = sum(sum(part.group_rows) for part in parts) - 1
                for part in parts:
                    part.path.unlink()
                parts, _ = self._write(text, _first(rows, text.stretches([])), stem, [])
                notes.append("passed over its last row, which is the total of the others")
            case "called total":
                notes.append(
                    "its last row looks like a total, and is used as a row; remove it if it is one"
                )
        return parts, notes

    def _write(
        self, text: Text, stretches: Iterable[pa.Table], stem: Path, notes: list[str]
    ) -> tuple[list[Part], list[str]]:
        """Write a new part wherever a column's type changes. Also return the last row's cells."""
        parsers = {name: self._parser(name, text.dialect) for name in text.dialect.names}
        if len(parsers) < len(text.dialect.names):
            raise repeated_name(text.name, text.dialect.names)
        starts: dict[Path, int] = {}
        rows, schema, last = 0, None, []
        with ExitStack() as stack:
            for cells in stretches:
                table = _parsed(text, cells, parsers, rows)
                if schema != table.schema:
                    stack.close()
                    path, schema = stem.with_name(f"{stem.name}-{rows}.parquet"), table.schema
                    file = stack.enter_context(path.open("wb"))
                    writer = stack.enter_context(pq.ParquetWriter(file, schema, **_QUICKEST))
                    starts[path] = rows
                writer.write_table(table)
                rows += len(table)
                log.debug("%s rows of %s converted", f"{rows:,}", text.name)
                last = [(column[-1].as_py() or "").strip() for column in cells.columns]
        if bracketed := [name for name, parser in parsers.items() if parser.bracketed]:
            notes.append(f"read numbers in brackets as negative, in {listed(bracketed)}")
        faults = {
            name: partial(text.stray, name, *p.stray) for name, p in parsers.items() if p.stray
        }
        parts = [
            replace(read_footer(path), name=text.name, first_row=start, faults=faults)
            for path, start in starts.items()
        ]
        return parts, last

    def _parser(self, name: str, dialect: Dialect) -> CellParser:
        verbatim = named_as_id(name) or folded(name) in self.keep or name == dialect.index
        wanted, key = folded(name) in self.features, self._is_key(name)
        text = name in dialect.texts or (key and folded(name) in self.texts)
        return CellParser(dialect.decimal, self.hints.missing, verbatim, wanted, key, text)

    def _is_key(self, name: str) -> bool:
        copied = folded(name) in self.keep or named_as_id(name, fractional=True)
        return copied and folded(name) not in (*self.features, *self.interpreted)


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


def _parsed(
    text: Text, cells: pa.Table, parsers: dict[str, CellParser], first_row: int
) -> pa.Table:
    fields, values = [], []
    for (name, parser), column in zip(parsers.items(), cells.columns, strict=True):
        values.append(parser.parse(column, first_row))
        if parser.type == pa.string() or parser.stray:
            text.check_quotes(column)
        coded = parser.padded or (name == text.dialect.index and parser.type != pa.float64())
        metadata = {DECIMAL: text.dialect.decimal or ""} if parser.type == pa.string() else {}
        metadata |= {CODE: ""} if coded and parser.type != pa.null() else {}
        fields.append(pa.field(name, parser.type, metadata=metadata))
    return pa.table(values, schema=pa.schema(fields))
