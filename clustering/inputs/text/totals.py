"""Tells whether the last row of a converted text file is the total of the others."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats
from clustering.inputs.parquet import Part, read_pieces
from clustering.inputs.text import numerals

_WORD = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|suma|summa|summe|gesamt\w*|итого|合[计計]):?",
    re.IGNORECASE,
)
_TOLERANCE = 1e-3  # since the rows may be rounded after they were added
_PIECE_ROWS = 2**16
# Without the word, a sum may be chance, unless it is of many values or holds in several columns.
_FEWEST_TERMS, _MANY_TERMS = 3, 10


def last_row(
    parts: Sequence[Part], cells: Sequence[str], decimal: str | None
) -> Literal["total", "called total", "row"]:
    """Say what the last row of `parts` is, given its `cells`. Mostly, one column settles that."""
    called = any(map(_WORD.fullmatch, cells))
    evidence = 0.0
    for field, cell in zip(parts[-1].schema, cells, strict=True):
        unit = numerals.unit_of(cell)
        if unit is None or field.type != (pa.string() if unit else pa.float64()):
            continue
        last = numerals.parse(pa.array([cell]), decimal, unit)[0].as_py()
        if not last or not math.isfinite(last):
            continue
        total, terms, rows = -last, -1, -1
        for values in _numbers(parts, field.name, decimal, unit):
            total, terms = total + values.sum(), terms + int(np.count_nonzero(values))
            rows += len(values)
        if math.isclose(total, last, rel_tol=_TOLERANCE):
            evidence += 1 if called or terms >= _MANY_TERMS else 0.5 * (terms >= _FEWEST_TERMS)
        elif not (called or math.isclose(total, last * rows, rel_tol=10 * _TOLERANCE)):
            return "row"  # it is no mean either, which rates often get in a row of totals
    return "total" if evidence >= 1 else "called total" if called else "row"


def _numbers(parts: Sequence[Part], name: str, decimal: str | None, unit: str) -> Iterator[Floats]:
    for part in parts:
        for piece in read_pieces(part, range(len(part.group_rows)), [name], _PIECE_ROWS):
            values = piece[name]
            if values.type == pa.string():
                values = numerals.parse(values, decimal, unit)
            numbers = np.asarray(values.cast(pa.float64(), safe=False))
            yield numbers[np.isfinite(numbers)]
