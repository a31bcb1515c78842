"""Measures a workbook before it is opened, and refuses one beyond the limits."""

import io
import re
import zipfile
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import IO
from xml.parsers import expat

from clustering.engine.cancel import stop_if_asked
from clustering.errors import InputError
from clustering.inputs.text.streams import ZIP
from clustering.job.limits import MOST_SHEET_CELLS, MOST_WORKBOOK_BYTES
from clustering.storage import address

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_CHUNK_BYTES = 2**22


def check_size(path: Path, stream: IO[bytes]) -> None:
    """Refuse what would exhaust the memory: a sheet is held whole, with its empty cells too."""
    remedy = "Save the table as CSV or Parquet."
    with zipfile.ZipFile(stream) if stream.read(4) == ZIP else nullcontext() as archive:
        members = archive.infolist() if archive else []
        size = max(stream.seek(0, io.SEEK_END), sum(member.file_size for member in members))
        if size > MOST_WORKBOOK_BYTES:
            raise InputError(
                f"{address(path)}: this workbook expands to {size / 1e6:,.0f}MB, more than the "
                f"limit of {MOST_WORKBOOK_BYTES / 1e6:,.0f}MB. {remedy}"
            )
        for member in members:  # reading also finds one that is larger than it claims
            assert archive
            extent = _ods_extent if member.filename == "content.xml" else _xlsx_extent
            with archive.open(member) as content:
                rows, columns = extent(content)
            if rows * columns > MOST_SHEET_CELLS:
                raise InputError(
                    f"{address(path)}: a sheet spans {rows:,} rows and {columns:,} columns, more "
                    f"than the limit of {MOST_SHEET_CELLS:,} cells. Clear any cell that lies far "
                    f"from the table. {remedy.replace('Save', 'Or save')}"
                )


def _xlsx_extent(xml: IO[bytes]) -> tuple[int, int]:
    """Return the last row and column that have a value, in a part of an .xlsx file."""
    rows, letters, rest = 0, {b""}, b""
    while chunk := xml.read(_CHUNK_BYTES):
        stop_if_asked()
        if cells := _CELL.findall(rest + chunk):
            letters.update(column for column, _ in cells)
            rows = max(rows, *(int(row) for _, row in cells))
        rest = chunk[-200:]
    last = max(letters, key=lambda column: (len(column), column))
    return rows, column_number(last)


def column_number(letters: bytes) -> int:
    """Return 1 for A, and 27 for AA."""
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _ods_extent(xml: IO[bytes]) -> tuple[int, int]:
    """Return the same for the largest sheet of an .ods file, where one element may repeat."""
    extents, row, column = [(0, 0)], 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            extents.append((0, 0))
            row = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                extents[-1] = row, max(extents[-1][1], column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with suppress(expat.ExpatError, ValueError):  # reading the sheet reports a damaged file
        while chunk := xml.read(_CHUNK_BYTES):
            stop_if_asked()
            parser.Parse(chunk)
    return max(extents, key=lambda extent: extent[0] * extent[1])
