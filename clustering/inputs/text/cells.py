"""Reads the cells of a text file whose dialect is known, and finds the lines of its faults."""

import csv
import io
import re
import time
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from clustering.engine.cancel import stop_if_asked
from clustering.errors import InputError
from clustering.inputs.text.dialect import Dialect, Record, records
from clustering.inputs.text.numerals import marks
from clustering.inputs.text.streams import opened
from clustering.job.limits import MOST_LINE_BYTES

_STRETCH_BYTES = 2**24


@dataclass(frozen=True)
class Text:
    """A delimited file, with all that it takes to read its rows."""

    name: str  # the file that the user knows
    path: Path
    encoding: str
    offset: int  # bytes before the first row
    dialect: Dialect
    formats: Mapping[str, str] | None = None  # of a sheet's columns; see workbooks.Sheet

    def stretches(self, notes: list[str]) -> Iterator[pa.Table]:
        """Yield tables of the cells as text, without the empty rows."""
        empty = 0
        for stretch in self._read():
            stop_if_asked()
            kept = _without_empty_rows(stretch)
            empty += len(stretch) - len(kept)
            if len(kept):
                yield kept
        if empty:
            notes.append(f"passed over {empty:,} empty rows")

    def _read(self) -> Iterator[pa.Table]:
        separator, width = self.dialect.separator, len(self.dialect.names)
        names = [str(j) for j in range(width)]
        good_rows = 0

        def on_bad_line(row: Any) -> str:
            return (
                "error"
                if row.text.replace(separator, "").replace('"', "").strip(" \t\x1a\xa0")
                else "skip"
            )

        def batches(stream: Any, lend: Callable[[Any], Any]) -> Generator[pa.RecordBatch]:
            nonlocal good_rows
            for batch in pyarrow.csv.open_csv(
                lend(_LentStream(stream, lend)),
                pyarrow.csv.ReadOptions(
                    column_names=names, encoding=self.encoding, block_size=MOST_LINE_BYTES
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=separator,
                    newlines_in_values=True,
                    invalid_row_handler=lend(partial(on_bad_line)),  # a copy that only Arrow holds
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            ):
                good_rows += len(batch)
                yield batch

        with opened(self.path) as stream, _lending() as lend:
            stream.read(self.offset)
            try:
                with closing(batches(stream, lend)) as reader:
                    while stretch := list(islice(reader, _STRETCH_BYTES // MOST_LINE_BYTES)):
                        yield pa.Table.from_batches(stretch)
            except pa.ArrowInvalid as error:
                if "UTF8" in str(error):
                    raise UnicodeError from error
                raise self._bad_line(good_rows) from error

    def check_quotes(self, cells: pa.ChunkedArray) -> None:
        """Raise InputError if a stray quote has made one cell of the rows after it."""
        separator, each = self.dialect.separator, len(self.dialect.names) - 1
        beside_digit = re.compile(rf"\d{re.escape(separator)}|{re.escape(separator)}-?\d")
        for cell in cells.filter(pc.match_substring(cells, "\n")).to_pylist():
            breaks = len(cell.strip().splitlines()) - 1
            if breaks and cell.count(separator) >= each * breaks and beside_digit.search(cell):
                line = next((r.line for r in self._records() if cell.strip() in r.cells), "?")
                raise InputError(
                    f"{self.name}, line {line}: a quote here takes in the rows after it. Close or "
                    "remove it, or if the cell is right, convert the file to Parquet."
                )

    def _records(self, skip: int = 0) -> Iterator[Record]:
        """Yield the records after the first `skip`, which are passed over many times faster."""
        with opened(self.path) as stream:
            stream.read(self.offset)
            lines = io.TextIOWrapper(stream, self.encoding, errors="replace", newline="")
            short = iter(partial(lines.readline, MOST_LINE_BYTES), "")
            with suppress(csv.Error):
                skipped = csv.reader(short, delimiter=self.dialect.separator)
                deque(islice(skipped, skip), maxlen=0)
                above = self.dialect.first_line - 1 + skipped.line_num
                for record in records(short, self.dialect.separator):
                    yield record._replace(line=above + record.line)

    def _bad_line(self, good_rows: int) -> InputError:
        width = len(self.dialect.names)
        for cells, line, _ in self._records(skip=good_rows):
            if sum(map(len, cells)) + len(cells) >= MOST_LINE_BYTES:
                break
            if len(cells) != width:
                return InputError(
                    f"{self.name}, line {line}: there are {len(cells)} fields here, and {width} in "
                    "the other rows. Correct or remove the line, or give --separator."
                )
        return too_long(self.name)

    def explain_misfit(self, column: str, row: int, value: str) -> str:
        """Say where a column of numbers has a `value` that is none, and what to do."""
        line = next(islice(self._records(), row, None)).line
        advice = "If it means missing, add it to --missing-values."
        if marks(value):
            advice = "If it is a number, give the right --decimal."
        elif row < 3 or value == column:
            advice += " If the line is a header, give it in --header, and remove any other."
        return (
            f'{self.name}, line {line}: column "{column}" holds numbers, but here "{value[:60]}". '
            + advice
        )


@contextmanager
def _lending() -> Iterator[Callable[[Any], Any]]:
    """Give a function that lends objects to Arrow. Leaving waits until Arrow has let them go.

    A thread of Arrow's that lets go of a Python object while Python exits aborts the process.
    """
    lent: list[weakref.ref[Any]] = []

    def lend(thing: Any) -> Any:
        lent.append(weakref.ref(thing))
        return thing

    try:
        yield lend
    finally:
        deadline = time.monotonic() + 2  # a traceback may hold one for good
        while any(each() is not None for each in lent) and time.monotonic() < deadline:
            time.sleep(0.0005)


class _LentStream(io.RawIOBase):
    def __init__(self, stream: Any, lend: Callable[[Any], Any]) -> None:
        self._stream, self._lend = stream, lend

    def read(self, size: int = -1, /) -> Any:
        return self._lend(memoryview(self._stream.read(size)))

    def readable(self) -> bool:
        return True


def _without_empty_rows(cells: pa.Table) -> pa.Table:
    empty = None
    for column in cells.columns:
        blank = pc.ascii_is_space(column).fill_null(True)
        empty = blank if empty is None else pc.and_(empty, blank)
        if not pc.any(empty).as_py():
            return cells
    return cells.filter(pc.invert(empty))


def too_long(name: str) -> InputError:
    return InputError(
        f"{name}: a line is longer than the limit of {MOST_LINE_BYTES:,} bytes, or a quote is "
        "never closed. Correct the file, or convert it to Parquet."
    )
