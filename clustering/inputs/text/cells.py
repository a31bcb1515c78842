"""Turns one column's cells into values, stretch by stretch down a file."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.inputs.text import numerals

_NULL = pa.scalar(None, pa.string())
_FLAGS = pa.array(["true", "false"])
_DECIDING_CELLS = 1000


class CellParser:
    """Parses one column, whose first values decide whether it holds numbers, flags or text.

    A word among numbers is then remembered in `stray`. Only a `verbatim` column, such as an id,
    turns into text instead, and a `key` also does where a float would respell it.
    One that is `wanted` as a feature is never taken for a code.
    Numbers with a unit stay text here, and `recognition` finds them as it does in Parquet.
    """

    def __init__(
        self,
        decimal: str | None,
        missing: Sequence[str],
        verbatim: bool,
        wanted: bool,
        key: bool,
        text: bool,
    ) -> None:
        self.decimal, self.verbatim, self.wanted = decimal, verbatim and not wanted, wanted
        self.key = key
        self.missing = pa.array([*numerals.MISSING, *(value.lower() for value in missing)])
        self.type = pa.string() if text else pa.null()
        self.padded = False  # it has leading zeros
        self.bracketed = False  # it has a negative number as accounts write them
        self.stray: tuple[int, str] | None = None  # its position in the file, and itself
        # Each way is slower and reads more. One that has failed is not tried again.
        self._ways = [self._as_written, self._without_missing][decimal != "." :] if decimal else []

    def parse(self, cells: pa.ChunkedArray, first_row: int) -> pa.ChunkedArray:
        if self.type == pa.null() or (self.verbatim and self.type != pa.string()):
            self._decide(self._without_missing(cells, swap=False).drop_null())
        if self.type == pa.null():
            return pa.chunked_array([pa.nulls(len(cells))])
        if self.type == pa.string():
            trimmed = _trimmed(cells)
            return pc.if_else(pc.equal(trimmed, ""), _NULL, trimmed)
        while self._ways and self.type == pa.float64():
            with suppress(pa.ArrowInvalid):
                return self._ways[0](cells).cast(self.type)
            del self._ways[0]
        return self._checked(self._without_missing(cells, swap=False), first_row)

    def _decide(self, values: pa.ChunkedArray) -> None:
        if not len(values):
            return
        if not self.verbatim:
            values = values.take(np.arange(0, len(values), 1 + len(values) // _DECIDING_CELLS))

        def share(pattern: str) -> float:
            return float(pc.mean(pc.match_substring_regex(values, pattern)).as_py())

        if self.verbatim and self.type != pa.float64() and share(numerals.WHOLE) == 1:
            self.type = pa.int64()
            return
        pattern = numerals.amount if self.wanted else numerals.number
        numbers = share("|".join(map(pattern, (self.decimal,) if self.verbatim else ".,")))
        self.padded = not self.wanted and share(numerals.PADDED) > 0 and share(r"^[0-9]+$") == 1
        lossy = self.verbatim and (
            numbers < 1
            or share("^(0[0-9]|[0-9]{16,}$|[0-9]+[eE][0-9]+$)") > 0
            or (self.key and not numerals.survive_as_floats(values, self.decimal))
        )
        if numbers >= 0.5 and not (self.padded or lossy):
            self.type = pa.float64()
        elif not self.verbatim and pc.all(pc.is_in(pc.utf8_lower(values), _FLAGS)).as_py():
            self.type = pa.bool_()
        else:
            self.type = pa.string()

    def _as_written(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return cells if len(self.missing) == len(numerals.MISSING) else self._without_missing(cells)

    def _without_missing(self, cells: pa.ChunkedArray, swap: bool = True) -> pa.ChunkedArray:
        cells = _trimmed(cells)
        cells = pc.if_else(pc.is_in(pc.ascii_lower(cells), self.missing), _NULL, cells)
        if swap and self.decimal == ",":  # a point is then left for the careful way to judge
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
        return cells

    def _checked(self, cells: pa.ChunkedArray, first_row: int) -> pa.ChunkedArray:
        if self.type == pa.bool_():
            fits = pc.is_in(pc.utf8_lower(cells), _FLAGS)
            values = pc.if_else(fits, cells, _NULL).cast(self.type)
        elif self.type == pa.int64():  # `_decide` has seen every cell
            values = cells.cast(self.type)
        else:
            values = numerals.parse(cells, self.decimal)
            self.bracketed |= bool(pc.any(pc.starts_with(cells, "(")).as_py())
        if self.stray is None and values.null_count > cells.null_count:
            index = pc.index(pc.and_(values.is_null(), cells.is_valid()), True).as_py()
            self.stray = first_row + index, cells[index].as_py()
        return values


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove outer spaces, and the quotes that Arrow leaves on a cell that follows a space."""
    trimmed = pc.utf8_trim_whitespace(cells)
    if pc.any(pc.starts_with(cells, ' "')).as_py():
        return pc.replace_substring_regex(trimmed, r'^"(.*)"$', r"\1")
    return trimmed
