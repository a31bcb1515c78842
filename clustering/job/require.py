"""The conditions of `require`: comparisons, written as in `where`, of a run's own figures."""

import operator
from typing import NamedTuple

from clustering.errors import listed, suggest
from clustering.job.where import Comparison, parse_where

Figure = float | str | bool

_SHARES = ("smallest", "largest")
_NUMBERS = ("rows", "rows_ratio", "k", "stability", "retired", *_SHARES)
_CHOICES: dict[str, dict[str, Figure]] = {
    "verdict": {f"'{verdict}'": verdict for verdict in ("clear", "weak", "none", "fixed")},
    "drift": {"true": True, "false": False},
}
_EQUALITIES = {"==": operator.eq, "!=": operator.ne}
_OPERATORS = _EQUALITIES | {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Condition(NamedTuple):
    text: str
    figure: str
    operator: str
    value: Figure

    def is_met_by(self, value: Figure) -> bool:
        return bool(_OPERATORS[self.operator](value, self.value))


def parse_require(text: str) -> list[Condition]:
    try:
        comparisons = parse_where(text)
    except ValueError:
        raise ValueError(
            "write comparisons joined by and, such as rows_ratio >= 0.5 and verdict != 'none'"
        ) from None
    return list(map(_condition, comparisons))


def _condition(comparison: Comparison) -> Condition:
    figure, relation, value, quoted = comparison
    written = f"'{value}'" if quoted else value.lower()
    text = f"{figure} {relation} {written}"
    if choices := _CHOICES.get(figure):
        if relation not in _EQUALITIES or written not in choices:
            raise ValueError(f"compare {figure} by == or != with one of {listed(choices)}")
        return Condition(text, figure, relation, choices[written])
    if figure not in _NUMBERS:
        known = suggest(figure, [*_NUMBERS, *_CHOICES])
        raise ValueError(f'a run has no figure "{figure}". {known}')
    if quoted or value.isalpha():
        raise ValueError(f"compare {figure} with a number, without quotes")
    if figure in _SHARES and not 0 <= float(value) <= 1:
        raise ValueError(f"{figure} is a share from 0 to 1, so write 5% as 0.05")
    return Condition(text, figure, relation, float(value))
