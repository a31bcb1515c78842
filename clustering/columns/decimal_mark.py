"""The vote on whether numbers have a decimal point or a decimal comma."""

import re
from collections import Counter
from collections.abc import Sequence, Set
from typing import Literal, NamedTuple

from clustering.inputs.text import numerals

_POINT_CURRENCIES = ("$", "US$", "USD", "£", "GBP", "¥", "₹")


class Convention(NamedTuple):
    """How a file or a currency usually means 1,234 and 1.234: with decimals or thousands."""

    commas_group: bool  # 1,234 surely has thousands
    points_group: Literal["never", "beside hundreds", "perhaps"]  # as 1.026 may beside 839

    @classmethod
    def of_file(cls, separator: str) -> "Convention":
        if separator == ",":
            return cls(True, "never")
        return cls(False, "perhaps" if separator == ";" else "beside hundreds")

    @classmethod
    def of_column(cls, unit: str, file_marks: Set[str]) -> "Convention":
        """Go by a column's `unit`, and by its text files' decimal marks, with "" for a doubt."""
        with_points = unit in _POINT_CURRENCIES
        foreign = file_marks - {"."} or (numerals.CURRENCY.fullmatch(unit) and not with_points)
        return cls(with_points or file_marks == {"."}, "perhaps" if foreign else "beside hundreds")


class Vote(NamedTuple):
    mark: str | None  # None if it is in doubt, or if the numbers are whole and either is likely
    example: str | None = None  # a value that depends on the mark, if no value shows it

    @property
    def in_doubt(self) -> bool:
        return bool(self.example and not self.mark)


def vote(
    columns: Sequence[Sequence[str]], convention: Convention, usual: str | None = None
) -> Vote:
    """Return the mark that most numbers show, or else the `usual` one, or go by `convention`."""
    shown = Counter(numerals.marks(cell) for column in columns for cell in column)
    if shown["."] or shown[","]:
        return Vote("." if shown["."] >= shown[","] else ",")
    if usual:
        return Vote(usual)
    assumed = None
    for column in columns:
        hundreds = any(cell.isdecimal() and len(cell) == 3 for cell in column)
        points_may_group = convention.points_group == "perhaps" or (
            convention.points_group == "beside hundreds" and hundreds
        )
        for cell in (cell for cell in column if numerals.marks(cell) and re.search("[.,]", cell)):
            in_doubt = not convention.commas_group if "," in cell else points_may_group
            if in_doubt:
                return Vote(None, cell)
            assumed = cell
    return Vote("." if assumed or convention.points_group != "perhaps" else None, assumed)
