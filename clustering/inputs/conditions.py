"""Applies the comparisons of `where` to values, and to the bounds that footers give."""

from contextlib import suppress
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
    """True or false for each of `values`. A null passes nothing."""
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
            "quotes, as in day >= '2026-01-31'."
        ) from error
    return compared.fill_null(False)


def may_pass(comparison: Comparison, low: Any, high: Any, kind: pa.DataType) -> bool:
    """Whether a value between these bounds could pass."""
    with suppress(pa.ArrowException):
        needs = {"<": [("<", low)], "<=": [("<=", low)], ">": [(">", high)], ">=": [(">=", high)]}
        needs |= {"==": [("<=", low), (">=", high)], "!=": []}
        return all(
            passes(comparison._replace(operator=operator), pa.array([bound], kind))[0].as_py()
            for operator, bound in needs[comparison.operator]
        )
    return True


def _operands(comparison: Comparison, values: pa.Array) -> list[Any]:
    kind, text = values.type, pa.scalar(comparison.value)
    if describe(kind) == TEXT:
        if not comparison.quoted:
            raise ValueError("a number against text")
        return [values.cast(pa.large_string()), text]
    if pa.types.is_floating(kind):  # at the column's precision, so that 0.1 equals 0.1
        return [
            operand.cast(kind).cast(pa.float64()) for operand in (values, text.cast(pa.float64()))
        ]
    if describe(kind) == NUMBERS:
        number = Decimal(comparison.value)
        with suppress(pa.ArrowException, OverflowError):
            if number == int(number):
                return [values, pa.scalar(int(number), kind)]
        return [values.cast(pa.float64(), safe=False), pa.scalar(float(number))]
    if pa.types.is_timestamp(kind) and kind.tz:
        with suppress(pa.ArrowInvalid):  # without an offset, it is in the column's zone
            return [values, pc.assume_timezone(text.cast(pa.timestamp(kind.unit)), kind.tz)]
    return [values, text.cast(kind)]
