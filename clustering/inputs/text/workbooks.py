"""Writes a workbook's sheet as CSV, so that the rules for text files apply to it too."""

import csv
import datetime as dt
import io
from collections.abc import Iterator
from contextlib import contextmanager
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
from clustering.inputs.kinds import folded
from clustering.inputs.text.streams import as_stored
from clustering.inputs.text.workbook_size import check_size
from clustering.storage import address

_HEAD_ROWS = 100


def read_sheet(path: Path, sheet: str | None, notes: list[str]) -> CalamineSheet | None:
    """Return the `sheet` or, without one, the only one with a table. None means all are empty."""
    with as_stored(path) as stream:
        check_size(path, stream)
        stream.seek(0)
        with _explained(path), CalamineWorkbook.from_filelike(stream) as book:
            return (
                book.get_sheet_by_name(name) if (name := _pick(path, book, sheet, notes)) else None
            )


def write_csv(sheet: CalamineSheet, decimal: str, path: Path) -> Path:
    """Write one line for each of the sheet's rows from its first, so that their numbers agree."""
    with path.open("wb") as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, quoting=csv.QUOTE_ALL)
        for row in sheet.iter_rows() if sheet.start else ():
            stop_if_asked()
            writer.writerow(_text(cell, decimal) for cell in row[-sheet.width :])
    return path


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, dt.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):  # as whole numbers are too, ids among them
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).splitlines())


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
