"""How numbers and missing values are spelled. The patterns suit both Python and Arrow."""

import re

_SPACES = " \u00a0\u202f\u2009'\u2019"  # between thousands, under either decimal mark

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "(null)", "none", "nil", "missing", "<na>"),
    *("-", "--", "\u2013", "\u2014", "?", ".", "..", "\\n"),
    *("#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"),
)
PADDED = r"^0[0-9]+$"
WHOLE = r"^(0|-?[1-9][0-9]{0,17})$"


def grouping(decimal: str | None) -> str:
    return f"[{_SPACES}{ {'.': ',', ',': '.', None: ''}[decimal] }]"


def number(decimal: str | None) -> str:
    """Return the pattern of a number. With no `decimal` mark, only whole numbers match."""
    group = grouping(decimal)
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    digits = f"({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)" if decimal else whole
    return f"^[+\u2212-]?({digits}([eE][+-]?[0-9]+)?|(?i:inf|infinity))$"


_NUMBERS = {mark: re.compile(number(mark)) for mark in ".,"}


def marks(cell: str) -> str:
    """Return the decimal marks under which `cell` is a number: none, one, or both."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.match(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING
