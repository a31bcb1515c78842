"""Writes rules in standard SQL. It needs no SQL library, which every run would have to import."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from clustering.columns.column import Column
from clustering.columns.names import missing_in
from clustering.features.decoding import Decoder
from clustering.inputs.kinds import BOOLEANS, NUMBERS
from clustering.results.descriptions.rules import Condition, Rule


def rule_columns(rules: Sequence[Rule | None], decoder: Decoder) -> dict[str, pa.Array]:
    """Return the columns of segments.parquet that hold the clusters' `rules`."""
    texts = [rule and " AND ".join(_sql(own, decoder) for own in rule.conditions) for rule in rules]
    return {
        "rule": pa.array(texts, pa.string()),
        "precision": pa.array([rule and rule.precision for rule in rules], pa.float64()),
        "recall": pa.array([rule and rule.recall for rule in rules], pa.float64()),
    }


def _sql(condition: Condition, decoder: Decoder) -> str:
    column = decoder.columns[condition.column]
    name, missing = _quoted(column.name, '"'), missing_in(column.name, decoder.missing_values)
    if column.category:
        levels = [_level(column, column.levels[place]) for place in condition.among]
        if condition.opposite:
            levels += _missing_levels(column, missing)
        if len(levels) == 1:
            return f"{name} {'<>' if condition.opposite else '='} {levels[0]}"
        return f"{name} {'NOT IN' if condition.opposite else 'IN'} ({', '.join(levels)})"
    limit, sign = condition.limit, ">=" if condition.opposite else "<"
    if column.is_date:
        return f"{name} {sign} '{np.datetime64(int(limit), 'D')}'"
    for value in _numbers(missing):  # a missing value meets no condition
        if (value >= limit) == condition.opposite:
            name = f"NULLIF({name}, {_number(value)})"
    return f"{name} {sign} {_number(limit)}"


def _level(column: Column, level: str) -> str:
    if column.category == BOOLEANS and level in ("true", "false"):
        return level.upper()
    return level if column.category == NUMBERS and _numbers([level]) else _quoted(level, "'")


def _missing_levels(column: Column, missing: Sequence[str]) -> list[str]:
    if column.category == NUMBERS:
        return list(map(_number, _numbers(missing)))
    return [_quoted(text, "'") for text in missing if "=" not in text]


def _numbers(texts: Sequence[str]) -> list[float]:
    """Return the finite numbers among the `texts`."""
    return sorted({float(t) for t in texts if re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d\d?)?", t)})


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace(mark, mark * 2) + mark
