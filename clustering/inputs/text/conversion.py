"""Streams a text file into Parquet parts. Text is slow to parse, so it is parsed only once."""

import codecs
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError
from clustering.inputs.kinds import CODE, folded, named_as_id
from clustering.inputs.parquet import Part, read_footer
from clustering.inputs.table import repeated_name
from clustering.inputs.text.cells import CellParser
from clustering.inputs.text.dialect import Dialect, Hints, doubtful_number, find_dialect
from clustering.inputs.text.reading import Text, too_long
from clustering.inputs.text.streams import encodings, opened
from clustering.job.limits import MOST_LINE_BYTES
from clustering.storage import address, is_full

_QUICKEST = {"compression": "none", "use_dictionary": False, "write_statistics": False}


@dataclass(frozen=True)
class Converter:
    folders: Sequence[Path]  # the first that has room is used
    hints: Hints
    missing: Sequence[str]  # the user's own words for it
    features: Collection[str]  # these two hold folded names
    keep: Collection[str]
    dialects: dict[Path, Dialect] = field(default_factory=dict)  # of the files so far

    def check_agreement(self) -> None:
        """Raise InputError if a file's assumed decimal mark differs from what other files show."""
        shown = {dialect.decimal for dialect in self.dialects.values() if not dialect.assumed}
        for path, dialect in self.dialects.items():
            if dialect.assumed and "," in shown:
                raise doubtful_number(str(path), dialect.assumed)

    def convert(self, path: Path, note: Callable[[str], None]) -> list[Part]:
        with opened(path) as stream:
            head = stream.read(3 * MOST_LINE_BYTES)
        candidates, mark = encodings(path, head, self.hints.encoding)
        for encoding in candidates:
            with suppress(UnicodeError):  # which may come only far down the file
                text = codecs.getincrementaldecoder(encoding)().decode(head[mark:])
                if len(head) == 3 * MOST_LINE_BYTES:
                    text = text[: max(text.rfind("\n"), text.rfind("\r"))]
                if re.search(rf"(?:^|[\r\n])[^\r\n]{{{MOST_LINE_BYTES}}}", text):
                    raise too_long(path)
                if not (dialect := find_dialect(str(path), text, self.hints)):
                    return []
                self.dialects[path] = dialect
                offset = mark + len(text[: dialect.start].encode(encoding))
                notes = dialect.notes.copy()
                parts = self._store(Text(path, encoding, offset, dialect), notes)
                if encoding != candidates[0]:
                    notes.append(
                        f"read it as {encoding}, since it is not UTF-8; if its text looks wrong, "
                        "give --encoding"
                    )
                for remark in notes:
                    note(f"{path}: {remark}.")
                return parts
        raise InputError(
            f"{path}: this is not {candidates[0]} text throughout. Name the right --encoding."
        )

    def _store(self, text: Text, notes: list[str]) -> list[Part]:
        for folder, fallback in pairwise(self.folders):
            stem = folder / uuid4().hex
            try:
                return self._write(text, stem, notes)
            except OSError as error:
                if folder.exists() and not is_full(error):
                    raise
                for file in folder.glob(f"{stem.name}-*"):
                    file.unlink()
                notes.append(f"the scratch disk is full, so it was converted in {fallback.parent}")
        return self._write(text, self.folders[-1] / uuid4().hex, notes)

    def _write(self, text: Text, stem: Path, notes: list[str]) -> list[Part]:
        """Write the text as Parquet, beginning a new part wherever a column's type changes."""
        parsers = {name: self._parser(name, text.dialect) for name in text.dialect.names}
        if len(parsers) < len(text.dialect.names):
            raise repeated_name(str(text.path), text.dialect.names)
        starts: dict[Path, int] = {}
        rows, schema = 0, None
        with ExitStack() as stack:
            for cells in text.stretches(notes):
                table = _parsed(text, cells, parsers, rows)
                if schema != table.schema:
                    stack.close()
                    path, schema = stem.with_name(f"{stem.name}-{rows}.parquet"), table.schema
                    file = stack.enter_context(path.open("wb"))
                    writer = stack.enter_context(pq.ParquetWriter(file, schema, **_QUICKEST))
                    starts[path] = rows
                writer.write_table(table)
                rows += len(table)
        faults = {
            name: partial(text.stray, name, *p.stray) for name, p in parsers.items() if p.stray
        }
        return [
            replace(read_footer(path), name=address(text.path), first_row=start, faults=faults)
            for path, start in starts.items()
        ]

    def _parser(self, name: str, dialect: Dialect) -> CellParser:
        verbatim = named_as_id(name) or folded(name) in self.keep or name == dialect.index
        return CellParser(dialect.decimal, self.missing, verbatim, folded(name) in self.features)


def _parsed(
    text: Text, cells: pa.Table, parsers: dict[str, CellParser], first_row: int
) -> pa.Table:
    fields, values = [], []
    for (name, parser), column in zip(parsers.items(), cells.columns, strict=True):
        values.append(parser.parse(column, first_row))
        if parser.type == pa.string() or parser.stray:
            text.check_quotes(column)
        coded = parser.padded or (name == text.dialect.index and parser.type != pa.float64())
        fields.append(
            pa.field(
                name,
                parser.type,
                metadata={CODE: ""} if coded and parser.type != pa.null() else None,
            )
        )
    return pa.table(values, schema=pa.schema(fields))
