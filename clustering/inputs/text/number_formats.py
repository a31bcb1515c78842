"""Finds the columns of a sheet that are formatted as percent, which calamine does not tell."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from clustering.inputs.text.workbook_size import column_number

_HEAD_CELLS = 20_000
_BUILT_IN = ("9", "10")  # 0% and 0.00%
_LITERAL = re.compile(r'"[^"]*"|\\.')  # a % in it is only shown, and does not multiply


def percent_columns(stream: IO[bytes], sheet: str) -> set[int]:
    """Return the places, from 0, of the columns whose first numbers are mostly percent cells.

    Only .xlsx, .xlsm and .ods files show that.
    """
    votes = Counter[int]()
    with suppress(zipfile.BadZipFile, KeyError, ValueError, ElementTree.ParseError):
        archive = zipfile.ZipFile(stream)
        cells = _ods_cells if "content.xml" in archive.namelist() else _xlsx_cells
        for column, percent in islice(cells(archive, sheet), _HEAD_CELLS):
            votes[column] += 1 if percent else -1
    return set(+votes)


def _xlsx_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, bool]]:
    """Yield the column of each number, and whether it is a percent cell."""
    styles, book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}"))
        for name in ("styles.xml", "workbook.xml", "_rels/workbook.xml.rels")
    )
    codes = {
        own.get("numFmtId"): own.get("formatCode", "") for own in styles.iterfind("{*}numFmts/*")
    }
    percent = {*_BUILT_IN, *(key for key, code in codes.items() if "%" in _LITERAL.sub("", code))}
    by_style = dict(
        enumerate(own.get("numFmtId") in percent for own in styles.iterfind("{*}cellXfs/*"))
    )
    link = {own.get("name"): _attribute(own, "id") for own in book.iterfind("{*}sheets/*")}[sheet]
    target = {own.get("Id"): own.attrib["Target"] for own in links}[link]
    for row in _rows(archive, target[1:] if target.startswith("/") else f"xl/{target}", "row"):
        column = -1
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789").encode()
            column = column_number(letters) - 1 if letters else column + 1
            if cell.get("t", "n") == "n" and cell.find("{*}v") is not None:
                yield column, by_style.get(int(cell.get("s", 0)), False)


def _ods_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, bool]]:
    for row in _rows(archive, "content.xml", "table-row", sheet):
        column = 0
        for cell in row:
            first, column = column, column + int(_attribute(cell, "number-columns-repeated") or 1)
            if (kind := _attribute(cell, "value-type")) in ("float", "currency", "percentage"):
                yield from ((own, kind == "percentage") for own in range(first, column))


def _rows(
    archive: zipfile.ZipFile, member: str, tag: str, table: str | None = None
) -> Iterator[Element]:
    """Yield the elements with this `tag`. Of an .ods file, yield only those of a `table`."""
    current = None
    with archive.open(member) as xml:
        for event, element in ElementTree.iterparse(xml, ("start", "end")):
            if event == "start" and element.tag.endswith("}table"):
                current = _attribute(element, "name")
            elif event == "end" and element.tag.rpartition("}")[2] == tag:
                if current == table:
                    yield element
                element.clear()


def _attribute(element: Element, name: str) -> str | None:
    """Return an attribute, whatever its namespace."""
    return next((v for key, v in element.attrib.items() if key.endswith(f"}}{name}")), None)
