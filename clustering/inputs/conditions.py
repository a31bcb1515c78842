"""Applies the comparisons of `where` to values, and to the bounds that footers give."""

import re
from contextlib import suppress
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from clustering.errors import InputError
from clustering.inputs.kinds import NUMBERS, TEXT, describe
from clustering.where import Comparison

_FUNCTIONS = {
    "==": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}


def passes(comparison: Comparison, values: pa.Array) -> pa.Array:
    """True or false for each of `values`. A null or a NaN passes nothing."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_null(values.type):
        return pa.repeat(False, len(values))
    try:
        compared = pc.call_function(_FUNCTIONS[comparison.operator], _operands(comparison, values))
    except (pa.ArrowException, ArithmeticError, ValueError) as error:
        raise InputError(
            f'Column "{comparison.column}" holds {describe(values.type)}, which --where cannot '
            f"compare with {comparison.value!r}. Write numbers bare, and text and dates in "
            "quotes, as in day >= '2026-01-31'. Dates held as text must have that form too."
        ) from error
    return compared.fill_null(False)


def may_pass(comparison: Comparison, low: Any, high: Any, kind: pa.DataType) -> bool:
    """Whether a value between these bounds could pass."""
    if describe(kind) == TEXT and _is_date(comparison):  # bounds of text are none of dates
        return True
    with suppress(pa.ArrowException):
        needs = {"<": [("<", low)], "<=": [("<=", low)], ">": [(">", high)], ">=": [(">=", high)]}
        needs |= {"==": [("<=", low), (">=", high)], "!=": []}
        return all(
            passes(comparison._replace(operator=operator), pa.array([bound], kind))[0].as_py()
            for operator, bound in needs[comparison.operator]
        )
    return True


def _is_date(comparison: Comparison) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d", comparison.value))


def _operands(comparison: Comparison, values: pa.Array) -> list[Any]:
    kind, text = values.type, pa.scalar(comparison.value)
    dated = _is_date(comparison) and comparison.operator not in ("==", "!=")
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or (describe(kind) == TEXT and dated):
        return _moments(values, datetime.fromisoformat(comparison.value))
    if pa.types.is_time(kind):
        return [values, pa.scalar(time.fromisoformat(comparison.value), kind)]
    if describe(kind) == TEXT:
        if not comparison.quoted:
            raise ValueError("a number against text")
        return [values.cast(pa.large_string()), text]
    if pa.types.is_floating(kind):  # at the column's precision, so that 0.1 equals 0.1
        wide = values.cast(pa.float64())
        return [
            pc.if_else(pc.is_nan(wide), None, wide),
            text.cast(pa.float64()).cast(kind).cast(pa.float64()),
        ]
    if describe(kind) == NUMBERS:
        number = Decimal(comparison.value)
        with suppress(pa.ArrowException, OverflowError):
            if number == int(number):
                return [values, pa.scalar(int(number), kind)]
        return [values.cast(pa.float64(), safe=False), pa.scalar(float(number))]
    return [values, text.cast(kind)]


def _moments(values: pa.Array, moment: datetime) -> list[Any]:
    """A moment without an offset is in the column's zone."""
    zone = getattr(values.type, "tz", None)
    if (
        describe(values.type) == TEXT
        and pc.any(pc.match_substring_regex(values, r":.*(Z|[+-][\d:]+)$")).as_py()
    ):
        zone = "UTC"
    if moment.tzinfo and not zone:
        raise ValueError("an offset against times that have none")
    value = (
        pa.scalar(moment)
        if moment.tzinfo or not zone
        else pc.assume_timezone(pa.scalar(moment), zone)
    )
    return [operand.cast(pa.timestamp("us", zone), safe=False) for operand in (values, value)]
