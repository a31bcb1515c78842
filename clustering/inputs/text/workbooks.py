"""Yields a sheet's cells as text, so that the rules for text files apply to it too."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from clustering.engine.cancel import stop_if_asked
from clustering.errors import InputError, listed, suggest
from clustering.inputs.kinds import DURATIONS, PERCENT, TEXT, folded
from clustering.inputs.text.number_formats import percent_columns
from clustering.inputs.text.numerals import bare, marks
from clustering.inputs.text.streams import as_stored
from clustering.inputs.text.workbook_size import check_size
from clustering.storage import address

_HEAD_ROWS = 100
_DAY_0 = dt.datetime(1899, 12, 31)  # so a time of 25 hours is stored as one on 1 January 1900
_OPEN_MARK = re.compile(r",|\.[0-9]{3}$")


@dataclass(frozen=True)
class Sheet:
    """A sheet's cells, and by their place the columns whose text alone would lose something.

    Their `formats` are PERCENT, DURATIONS, or TEXT if numbers such as 1,234 were typed as text,
    whose decimal mark need not be that of the sheet's own numbers.
    """

    cells: CalamineSheet
    formats: dict[int, str]

    def rows(self, decimal: str) -> Iterator[list[str]]:
        """Yield each of the sheet's rows from its first, so that their numbers agree."""
        for row in _rows(self.cells):
            yield [_text(cell, self.formats.get(j), decimal) for j, cell in enumerate(row)]


def read_sheet(
    path: Path, sheet: str | None, decimal: str | None, notes: list[str]
) -> Sheet | None:
    """Return the `sheet` or, without one, the only one with a table. None means all are empty."""
    with as_stored(path) as stream:
        check_size(path, stream)
        stream.seek(0)
        with _explained(path), CalamineWorkbook.from_filelike(stream) as book:
            name = _pick(path, book, sheet, notes)
            if not name or not (cells := book.get_sheet_by_name(name)).start:
                return None
        formats = {j - cells.start[1]: PERCENT for j in percent_columns(stream, name)}
    return Sheet(cells, formats | _formats(cells, decimal))


def _rows(cells: CalamineSheet) -> Iterator[list[Any]]:
    for row in cells.iter_rows():
        stop_if_asked()
        yield row[-cells.width :]


def _formats(cells: CalamineSheet, decimal: str | None) -> dict[int, str]:
    formats, dated, overrun = {}, set(), set()
    for row in _rows(cells):
        for j, cell in enumerate(row):
            if isinstance(cell, str):
                if not decimal and _OPEN_MARK.search(cell) and marks(bare(cell)):
                    formats[j] = TEXT
            elif isinstance(cell, dt.timedelta):
                formats[j] = DURATIONS
            elif isinstance(cell, dt.date) and cell.year != _DAY_0.year + 1:
                dated.add(j)
            elif isinstance(cell, dt.datetime):
                overrun.add(j)
    return formats | dict.fromkeys(overrun - dated, DURATIONS)


def _text(cell: Any, format: str | None, decimal: str) -> str:
    if format == DURATIONS and isinstance(cell, dt.time | dt.date | dt.timedelta):
        cell = _duration(cell).total_seconds()
    if not isinstance(cell, float):  # as whole numbers are too, ids among them
        return " ".join(str(cell).splitlines())
    text = repr(cell).removesuffix(".0")
    # Among text, a fourth decimal shows that the mark parts no thousands.
    return (text + "0" * bool(format == TEXT and _OPEN_MARK.search(text))).replace(".", decimal)


def _duration(cell: dt.time | dt.date | dt.timedelta) -> dt.timedelta:
    if isinstance(cell, dt.timedelta):
        return cell
    if isinstance(cell, dt.time):
        return dt.datetime.combine(_DAY_0, cell) - _DAY_0
    elapsed = dt.datetime.fromisoformat(cell.isoformat()) - _DAY_0
    return elapsed + dt.timedelta(cell.month > 2)  # spreadsheets count a 29 February 1900


def _pick(path: Path, book: CalamineWorkbook, sheet: str | None, notes: list[str]) -> str | None:
    sheets = [own for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        if not (named := [own.name for own in sheets if folded(own.name) == folded(sheet)]):
            raise InputError(
                f'{address(path)}: there is no sheet "{sheet}", which --sheet names. '
                + suggest(sheet, (own.name for own in sheets))
            )
        return named[0]
    shown = [own.name for own in sheets if own.visible == SheetVisibleEnum.Visible]
    if len(sheets) == len(shown) == 1:
        return shown[0]
    rows = {own.name: _table_rows(book.get_sheet_by_name(own.name)) for own in sheets}
    filled = [name for name, count in rows.items() if count is not None]
    visible = [name for name in filled if name in shown]
    tables = [name for name in visible if (rows[name] or 0) > 1] or visible or filled
    if len(tables) > 1:
        names = listed(f'"{name}"' for name in tables)
        raise InputError(f"{address(path)}: the sheets {names} hold tables. Name one in --sheet.")
    if others := [f'"{name}"' for name in filled if name not in tables]:
        notes.append(f"passed over {listed(others)}, which are hidden or hold no table")
    return next(iter(tables), None)


def _table_rows(sheet: CalamineSheet) -> int | None:
    """Count the first rows that hold a number or several values. Return None for an empty sheet."""
    if not sheet.start:
        return None
    rows = ([cell for cell in row if cell != ""] for row in sheet.iter_rows())
    return sum(
        len(row) > 1 or isinstance(row[0], int | float)
        for row in islice(filter(None, rows), _HEAD_ROWS)
    )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except PasswordError as error:
        raise InputError(
            f"{address(path)}: this workbook has a password. Save a copy without one."
        ) from error
    except CalamineError as error:
        raise InputError(
            f"{address(path)}: this is no workbook that can be read ({error}). Save it again, or "
            "convert it to Parquet or CSV."
        ) from error
