"""Works out a text file's separator and header from its head, or says it cannot."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from statistics import mode
from typing import NamedTuple

from clustering.errors import InputError, listed
from clustering.inputs.text.numerals import CURRENCY, is_missing, marks, unit_of
from clustering.job.limits import MOST_LINE_BYTES

_SEPARATORS = "\t;|, "  # of two that fit equally, the first is the less likely to be an accident
_HEAD_CELLS = 20_000
_MOST_HEADER_ROWS = 4
_SEVERAL = re.compile(r"[0-9]{1,2}(,[0-9]{1,2})+|[\[{]\s*-?[0-9][^\]}]*[\]}]")
# Any spaces part the cells or, where names and text have single ones, two or more do.
_ALIGNED_CELLS = (re.compile(r'"[^"]*"|\S+'), re.compile(r"\S+(?: \S+)*"))
_UNIT = re.compile(  # or a rule under the header
    rf".{{0,6}}([%‰°²³^µ#±]|{CURRENCY.pattern}).{{0,6}}|[kmcµn]?[gmlsWVAJN]|k?(Hz|Pa|Wh)|[hd]|min|ppm"
    r"|[A-Za-z1]{1,4}/[A-Za-z]{1,4}[23]?|\+/-|[-=]{3,}"
)
_QUOTED = re.compile(r'^"(.*)"$')  # the csv module leaves the quotes on a cell that follows a space
_YEAR = re.compile(r"(19|20)\d\d")

csv.field_size_limit(max(csv.field_size_limit(), 2 * MOST_LINE_BYTES))


@dataclass(frozen=True)
class Hints:
    """The job's keys that settle what a file leaves open."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()  # the user's own words for it
    expected: Sequence[str] = ()  # an earlier model's names and levels, which tell the encoding


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: list[str]
    index: str | None  # a first column without a name, as pandas and R write their row labels
    amounts: dict[str, list[str]]  # the first cells of each column that looks like numbers
    start: int  # characters before the first row
    first_line: int  # of that row, from 1
    notes: list[str]


class Record(NamedTuple):
    cells: list[str]
    line: int
    start: int


def records(lines: Iterator[str], separator: str) -> Iterator[Record]:
    """Yield the records that are not blank, with their cells trimmed."""
    read = 0

    def counted() -> Iterator[str]:
        nonlocal read
        for text in lines:
            read += len(text)
            yield text

    reader, line, start = csv.reader(counted(), delimiter=separator), 1, 0
    for cells in reader:
        trimmed = [_QUOTED.sub(r"\1", c.strip()) if '"' in c else c.strip() for c in cells]
        if any(trimmed):
            yield Record(trimmed, line, start)
        line, start = reader.line_num + 1, read


def find_dialect(file: str, head: str, hints: Hints) -> Dialect | None:
    """Detect the dialect from the whole lines in `head`. Return None if there are no rows."""
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', head)
    given = hints.separator or (declared and declared[1])
    separator, rows = max(
        ((s, _head(head, s)) for s in given or _SEPARATORS), key=lambda pair: _fit(*pair)
    )
    rows = rows[1:] if declared else rows
    if not rows:
        return None
    body = _usual_rows(rows)
    width = len(body[0])
    columns = list(zip(*(body[1:] or body), strict=True))
    numeric = [j for j, cells in enumerate(columns) if _share(_is_plain, cells) >= 0.5]
    lower = [cells[min(_MOST_HEADER_ROWS, len(cells) // 2) :] for cells in columns]
    amounts = sorted({*numeric, *(j for j in range(width) if _share(_is_amount, lower[j]) >= 0.5)})

    notes = []
    is_number = _is_plain if numeric else _is_amount  # a name such as 2nd is like an amount
    top, named = _top(file, rows, columns, numeric or amounts, is_number, hints.header)
    if top and hints.header is None:
        notes.append(
            f"took line {rows[top].line} as the top of the table, and passed over those above"
        )
    if named:
        names = _names(file, rows[top], columns, f'{separator} "' in head)
    else:
        names = [""] * width
        if hints.header is None:
            notes.append(
                "found no header, so the columns are column_1 and so on; --header names its line"
            )
        split = (separator, width) == (",", 2) and all(cell.isdigit() for cell in columns[1])
        if split and not given and (top or hints.decimal == ","):
            raise InputError(
                f"{file}: this may be two columns, or one with decimal commas. "
                'Give --separator "," for two, or --separator ";" for one.'
            )
    # A line such as "Sales, 2024" may be a title, and the next one the header.
    sure = named and (hints.header or not any(map(_is_plain, rows[top].cells)))
    extra = _extra_header_rows(rows[top + 1 :], width, amounts, hints.missing) if sure else []
    if extra:
        lines = listed(row.line for row in extra)
        notes.append(f"passed over line{'s' * (len(extra) > 1)} {lines} as more of the header")
    if not (data := rows[top + named + len(extra) :]):
        return None
    index = "column_1" if named and not names[0] else None
    names = [name or f"column_{j + 1}" for j, name in enumerate(names)]
    below = [row.cells for row in data if len(row.cells) == width]
    by_name = {names[j]: [cells[j] for cells in below] for j in amounts}
    return Dialect(separator, names, index, by_name, data[0].start, data[0].line, notes)


def aligned_cells(head: str, separator: str | None) -> re.Pattern[str] | None:
    """Return the pattern of a cell, if runs of spaces part the columns better than a separator."""
    if separator not in (None, " ") or not re.search(r"(?m)^ |\S  +\S", head[:10_000]):
        return None

    def fit(rows: list[Record]) -> tuple[float, int]:
        usual = _usual_rows(rows)
        if not usual or len(usual[0]) == 1 or not (score := _number_score(usual)):
            return 0, 0
        return len(usual) / len(rows), score

    lines = list(islice(io.StringIO(head, newline=None), 200))
    separated = [list(records(iter(lines), own)) for own in separator or _SEPARATORS]
    fits = {
        cell: fit([Record(own, 0, 0) for line in lines if (own := cell.findall(line))])
        for cell in _ALIGNED_CELLS
    }
    best = max(fits, key=fits.__getitem__)
    return best if fits[best] > max(map(fit, separated)) else None


def _head(head: str, separator: str) -> list[Record]:
    rows = records(io.StringIO(head, newline=""), separator)
    first = list(islice(rows, 50))
    return first + list(
        islice(rows, _HEAD_CELLS // max((len(row.cells) for row in first), default=1))
    )


def _usual_rows(rows: Sequence[Record]) -> list[list[str]]:
    """Return the cells of the rows that have the commonest width. Of two, the later one wins."""
    widths = [len(row.cells) for row in reversed(rows)]
    width = mode(widths) if widths else 0
    return [row.cells for row in rows if len(row.cells) == width]


def _fit(separator: str, rows: list[Record]) -> tuple[int, int]:
    """Score a separator by the rows of the usual width, if over one, and the numeric cells."""
    usual = _usual_rows(rows)
    if not usual or len(usual[0]) == 1 or (separator == " " and not all(map(marks, usual[-1]))):
        return 0, 0
    # A title misfits any separator, so only a large difference counts.
    return math.ceil(3 * len(usual) / len(rows)), _number_score(usual)


def _number_score(rows: list[list[str]]) -> int:
    """Return 0 if no cells of the last `rows` are numbers, 2 if most are, and else 1."""
    return math.ceil(2 * _share(_is_amount, [cell for cells in rows[-20:] for cell in cells]))


def _share(test: Callable[[str], bool], cells: Sequence[str]) -> float:
    present = [cell for cell in cells[:200] if not is_missing(cell)]
    return sum(map(test, present)) / len(present) if present else 0.0


def _is_plain(cell: str) -> bool:
    return bool(marks(cell))


def _is_amount(cell: str) -> bool:
    """Tell whether a cell holds a number, perhaps with a unit, or a list of numbers."""
    return _is_plain(cell) or unit_of(cell) is not None or bool(_SEVERAL.fullmatch(cell))


def _extra_header_rows(
    rows: list[Record], width: int, amounts: list[int], missing: Sequence[str]
) -> list[Record]:
    """Return the first `rows` if they hold words above all numbers, such as questions or units."""

    def is_heading(row: Record) -> bool:
        own = [row.cells[j] for j in amounts] if len(row.cells) == width else []
        words = [cell for cell in own if not (is_missing(cell) or cell.lower() in known)]
        # One word throughout, such as "refused", is an answer, unless the row has no first cell.
        varied = len(set(words)) > 1 or (len(words) > 1 and not row.cells[0])
        asks = any(word.endswith(("?", ")", "]", "}")) for word in words)
        units = bool(words) and all(map(_UNIT.fullmatch, words))
        dashes = {"-"} == set("".join(row.cells).translate({0x2013: "-", 0x2014: "-"}))  # no units
        return (varied or asks or units or dashes) and not any(map(_is_amount, words))

    known = {word.rpartition("=")[2].lower() for word in missing}
    extra = list(takewhile(is_heading, rows))
    return extra if len(extra) < _MOST_HEADER_ROWS else []


def _top(
    file: str,
    rows: list[Record],
    columns: list[tuple[str, ...]],
    numeric: list[int],
    is_number: Callable[[str], bool],
    header: int | None,
) -> tuple[int, bool]:
    """Return the first record of the table itself, and whether it is a header."""
    if header is not None:
        lines = [row.line for row in rows]
        if header and header not in lines:
            raise InputError(f"{file}: line {header} is empty or too far down. Correct --header.")
        return lines.index(header) if header else 0, bool(header)

    def is_data(cells: list[str]) -> bool:
        own = [cells[j] for j in numeric] if len(cells) == len(columns) else []
        return any(map(is_number, own)) and all(is_number(cell) or is_missing(cell) for cell in own)

    filled = sum(map(any, columns))
    for top, (cells, *_) in enumerate(rows):
        if is_data(cells):
            return top, _counts_up([cells[j] for j in numeric], [columns[j] for j in numeric])
        enough = sum(map(bool, cells)) >= (
            filled if filled < 2 else 0.6 * (filled - (not cells[0]))
        )
        if enough and (len(cells) == len(columns) or not cells[0].startswith("#")):
            next_is_names = (
                top + 1 < len(rows) and numeric and not any(map(is_number, rows[top + 1].cells))
            )
            if len(cells) == len(columns) or not next_is_names:
                return top, True
    return 0, True


def _counts_up(cells: list[str], columns: list[tuple[str, ...]]) -> bool:
    """Tell whether `cells` are names such as 0, 1, 2 or years, above values unlike them."""

    def consecutive(row: Sequence[str]) -> bool:
        return all(map(str.isdecimal, row)) and [int(c) - int(row[0]) for c in row] == list(
            range(len(row))
        )

    cells, columns = (cells[1:], columns[1:]) if cells[0] == "" else (cells, columns)
    below = list(zip(*columns, strict=True))[:20]
    fractions = any(not cell.isdecimal() for row in below for cell in row)
    years = len(cells) > 1 and cells == sorted(set(cells)) and all(map(_YEAR.fullmatch, cells))
    if years and not any(all(map(_YEAR.fullmatch, row)) for row in below):
        return True
    return len(cells) >= 3 - fractions and consecutive(cells) and not any(map(consecutive, below))


def _names(
    file: str, header: Record, columns: list[tuple[str, ...]], loose_quotes: bool
) -> list[str]:
    cells, width = [header.cells[0].removeprefix("# "), *header.cells[1:]], len(columns)
    labels = columns[0]
    row_names = len(set(labels)) == len(labels) and all(
        c.isdecimal() or not marks(c) for c in labels
    )
    if len(cells) == width - 1 and not any(columns[-1]):  # rows that end in a separator
        cells.append("")
    elif len(cells) == width - 1 and row_names and not loose_quotes:  # as R writes them
        cells.insert(0, "")
    if len(cells) < width or any(cells[width:]):
        raise InputError(
            f"{file}, line {header.line}: this header has {len(header.cells)} fields, and the rows "
            f"have {width}. Correct it, or give --header or --separator."
        )
    return [unicodedata.normalize("NFC", cell) for cell in cells[:width]]
