"""The vote on whether numbers have a decimal point or a decimal comma."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from clustering.inputs.text import numerals

_POINT_CURRENCIES = ("$", "US$", "USD", "£", "GBP", "¥", "₹")


class Custom(NamedTuple):
    """What the surroundings say of 1,234 and 1.234, which may have decimals or thousands."""

    commas_group: bool  # 1,234 surely has thousands
    points_group: Literal["never", "beside hundreds", "perhaps"]  # as 1.026 may beside 839

    @classmethod
    def of_file(cls, separator: str) -> "Custom":
        if separator == ",":
            return cls(True, "never")
        return cls(False, "perhaps" if separator == ";" else "beside hundreds")

    @classmethod
    def of_column(cls, unit: str, file_marks: set[str]) -> "Custom":
        """`file_marks` are those of the text files that hold it, with "" for one in doubt."""
        with_points = unit in _POINT_CURRENCIES
        foreign = file_marks - {"."} or (numerals.CURRENCY.fullmatch(unit) and not with_points)
        return cls(with_points or file_marks == {"."}, "perhaps" if foreign else "beside hundreds")


class Vote(NamedTuple):
    mark: str | None  # None if it is in doubt, or if the numbers are whole and either is likely
    example: str | None = None  # a value that depends on the mark, if no value shows it

    @property
    def in_doubt(self) -> bool:
        return bool(self.example and not self.mark)


def vote(columns: Sequence[Sequence[str]], custom: Custom, usual: str | None = None) -> Vote:
    """Return the mark that most numbers in the `columns` show, or else `usual`, or the `custom`."""
    shown = Counter(numerals.marks(cell) for column in columns for cell in column)
    if shown["."] or shown[","]:
        return Vote("." if shown["."] >= shown[","] else ",")
    if usual:
        return Vote(usual)
    assumed = None
    for column in columns:
        hundreds = any(cell.isdecimal() and len(cell) == 3 for cell in column)
        points_group = {"never": False, "beside hundreds": hundreds, "perhaps": True}
        for cell in (cell for cell in column if numerals.marks(cell) and re.search("[.,]", cell)):
            if not custom.commas_group if "," in cell else points_group[custom.points_group]:
                return Vote(None, cell)
            assumed = cell
    return Vote("." if assumed or custom.points_group != "perhaps" else None, assumed)
