"""Applies the comparisons of `where` to values, and to the bounds that footers give.

Integers, decimals, dates and times are whole counts of some unit. The written value is taken as an
exact fraction in that unit, so neither side is converted to a type that cannot hold it.
"""

import math
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from operator import eq, ge, gt, le, lt, ne

import pyarrow as pa
import pyarrow.compute as pc

from clustering.errors import InputError
from clustering.inputs import int96
from clustering.inputs.kinds import NUMBERS, PER_SECOND, TEXT, describe
from clustering.job.where import Comparison

_IN_PYTHON = {"==": eq, "!=": ne, "<": lt, "<=": le, ">": gt, ">=": ge}
_IN_ARROW = {
    "==": pc.equal,
    "!=": pc.not_equal,
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
}
_DECIMALS = {32: pa.decimal32, 64: pa.decimal64, 128: pa.decimal128, 256: pa.decimal256}
_EPOCH = datetime(1970, 1, 1)
_HUGE = Decimal("1e100")  # beyond every integer and decimal


def passes(comparison: Comparison, values: pa.Array) -> pa.Array:
    """Tell for each of `values` whether it passes. A null or a NaN passes nothing."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_null(values.type):
        return pa.repeat(False, len(values))
    try:
        compared = _compared(comparison, values)
    except (pa.ArrowException, ArithmeticError, ValueError) as error:
        kind = values.type.field(0).type if int96.is_paired(values) else values.type
        raise InputError(
            f'Column "{comparison.column}" holds {describe(kind)}, which --where cannot '
            f"compare with {comparison.value!r}. Write numbers bare, and text and dates in "
            "quotes, as in day >= '2026-01-31'. Dates held as text must have that form too, and "
            "amounts held as text must first be stored as numbers."
        ) from error
    return compared.fill_null(False)


def value_passes(comparison: Comparison, value: pa.Scalar) -> bool:
    return bool(passes(comparison, pa.repeat(value, 1))[0].as_py())


def may_pass(comparison: Comparison, bounds: pa.Array) -> bool:
    """Tell whether any value between the least and greatest `bounds` could pass."""
    if describe(bounds.type) == TEXT and _is_date(comparison):  # bounds of text are none of dates
        return True
    if pa.types.is_floating(bounds.type) and pc.any(pc.is_nan(bounds)).as_py():
        return True
    low, high = bounds
    needs = {"<": [("<", low)], "<=": [("<=", low)], ">": [(">", high)], ">=": [(">=", high)]}
    needs |= {"==": [("<=", low), (">=", high)], "!=": []}
    return all(
        value_passes(comparison._replace(operator=operator), bound)
        for operator, bound in needs[comparison.operator]
    )


def _is_date(comparison: Comparison) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d", comparison.value))


def _compared(comparison: Comparison, values: pa.Array) -> pa.Array:
    operator, text, kind = comparison.operator, comparison.value, values.type
    compare = _IN_ARROW[operator]
    if describe(kind) == TEXT:
        if not comparison.quoted:
            raise ValueError("a number against text")
        if operator in ("==", "!=") or not _is_date(comparison):
            return compare(values, pa.scalar(text, kind))
        offsets = pc.any(pc.match_substring_regex(values, r":.*(Z|[+-][\d:]+)$")).as_py()
        values = values.cast(pa.timestamp("us", "UTC" if offsets else None))
    if pa.types.is_floating(kind):  # at the column's precision, so that 0.1 equals 0.1
        number = pa.scalar(text).cast(pa.float64())
        rounded, wide = number.cast(kind).cast(pa.float64()), values.cast(pa.float64())
        overflows = math.isinf(rounded.as_py())
        return compare(pc.if_else(pc.is_nan(wide), None, wide), number if overflows else rounded)
    if counted := _as_counts(values, text):
        return _compare_counts(operator, *counted)
    return compare(values, pa.scalar(text).cast(kind))


def _as_counts(values: pa.Array, text: str) -> tuple[pa.Array, Fraction] | None:
    """Return the values as whole numbers and `text` in their unit, if their type has one."""
    kind = values.type
    if describe(kind) == NUMBERS:
        number = Fraction(max(-_HUGE, min(Decimal(text), _HUGE)))
        if pa.types.is_integer(kind):
            return values, number
        unscaled = values.view(_DECIMALS[kind.bit_width](kind.precision, 0))
        return unscaled, number * Fraction(10) ** kind.scale
    if int96.is_paired(values):
        return int96.nanoseconds(values), _seconds(text, None) * PER_SECOND["ns"]
    if pa.types.is_date32(kind):  # Parquet has no other dates
        written = _seconds(text, None) / (24 * 60 * 60)
    elif pa.types.is_timestamp(kind):
        written = _seconds(text, kind.tz) * PER_SECOND[kind.unit]
    elif pa.types.is_time(kind):
        written = _seconds(f"1970-01-01T{text.removeprefix('T')}", None) * PER_SECOND[kind.unit]
    else:
        return None
    return values.view(pa.int32() if kind.bit_width == 32 else pa.int64()), written


def _compare_counts(operator: str, counts: pa.Array, written: Fraction) -> pa.Array:
    kind = counts.type
    if pa.types.is_decimal(kind):
        held = range(1 - 10**kind.precision, 10**kind.precision)
    else:
        least = -(2 ** (kind.bit_width - 1)) if pa.types.is_signed_integer(kind) else 0
        held = range(least, least + 2**kind.bit_width)
    # Among whole numbers, x < 2.5 is x < 3, and x <= 2.5 is x <= 2.
    whole = math.ceil(written) if operator in ("<", ">=") else math.floor(written)
    if whole not in held or (operator in ("==", "!=") and whole != written):
        return pc.and_(counts.is_valid(), _IN_PYTHON[operator](0, written))  # all fare as 0 does
    return _IN_ARROW[operator](counts, pa.scalar(whole, kind))


def _seconds(text: str, zone: str | None) -> Fraction:
    """Return the seconds from 1970 to an ISO date or moment.

    Without an offset it is in `zone`. If a change of the clocks skips or repeats it, it has the
    offset from before the change.
    """
    moment = datetime.fromisoformat(text)
    if moment.tzinfo and not zone:
        raise ValueError("an offset against times that have none")
    if zone and not moment.tzinfo:
        moment = moment.replace(tzinfo=pa.scalar(0, pa.timestamp("s", zone)).as_py().tzinfo)
    elapsed = moment - (_EPOCH.replace(tzinfo=UTC) if zone else _EPOCH)
    digits = re.search(r"[.,]\d{6}(\d+)", text)  # those that a datetime drops
    micros = elapsed // timedelta(microseconds=1) + Fraction(f"0.{digits[1]}" if digits else 0)
    return micros / PER_SECOND["us"]
