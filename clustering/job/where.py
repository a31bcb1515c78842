"""The grammar of `where`: comparisons joined by `and`. It is parsed, and never run as code."""

import re
from typing import NamedTuple

_COMPARISON = re.compile(
    r"""\s*(?: (?P<bare>[^\W\d][\w.]*) | `(?P<ticked>[^`]+)` | "(?P<quoted>[^"]+)" )
        \s*(?P<operator> <= | >= | == | != | <> | < | > | = )
        \s*(?: (?P<number>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?)
             | (?P<flag>true|false) | '(?P<single>(?:[^']|'')*)' | "(?P<double>[^"]*)" )
        (?: \s*$ | \s+and\s+(?=\S) )""",
    re.VERBOSE | re.IGNORECASE,
)
_SPELLINGS = {"=": "==", "<>": "!="}


class Comparison(NamedTuple):
    column: str
    operator: str
    value: str  # as written; the column's type says how to read it
    quoted: bool


def parse_where(text: str) -> tuple[Comparison, ...]:
    comparisons: list[Comparison] = []
    at = 0
    while at < len(text) or not comparisons:
        if not (match := _COMPARISON.match(text, at)):
            raise ValueError(
                "write comparisons joined by and, such as month >= 6 and origin == 'JFK', with "
                "text and dates in quotes, and odd column names in `backticks`"
            )
        plain = match["number"] or match["flag"]
        value = plain or match["double"] or (match["single"] or "").replace("''", "'")
        column, operator = match["bare"] or match["ticked"] or match["quoted"], match["operator"]
        comparisons.append(Comparison(column, _SPELLINGS.get(operator, operator), value, not plain))
        at = match.end()
    return tuple(comparisons)
