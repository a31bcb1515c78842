"""How numbers and missing values are spelled. The patterns suit both Python and Arrow."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_BLANKS = " \u00a0\u202f\u2009"
_SPACES = f"{_BLANKS}'\u2019"  # between thousands, under either decimal mark
_SIGN = "[+\u2212-]"

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "(null)", "none", "nil", "missing", "<na>"),
    *("-", "--", "\u2013", "\u2014", "?", ".", "..", "\\n"),
    *("#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"),
)
PADDED = r"^0[0-9]+$"
WHOLE = r"^(0|-?[1-9][0-9]{0,17})$"
LIST = r"^(\[[^][]*\]|\{[^{}]*\}|\([^()]*, [^()]*\))$"  # as JSON, NumPy, SQL and Python write one
CURRENCY = re.compile(
    r"(?:[A-Z]{1,2} ?)?[$€£¥₹₩₽₺₪₫฿₱₦₴\uffe5]|kr\.?|Rs\.?|zł|Kč|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD"
    "|NZD|HKD|SGD|KRW|IDR|THB|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|ILS|AED|ZAR|NGN|BRL|MXN"
)
_MEASURE = "|".join(
    (
        rf"(?:{CURRENCY.pattern})(?:/\w{{1,8}})?",  # € or €/m²
        '[%‰°"]',
        r"°?[^\W\d_](?:[^\W\d_]|/100|[/°]){0,11}[23.]?",  # kg, m2 or l/100km
        r"[a-z]{1,8}\.?(?: \w{1,8}\.?){1,2}",  # sq ft
    )
)
_UNIT = re.compile(
    rf"[(+\u2212-]?\s*(?:({CURRENCY.pattern})[\s(+\u2212-]*)?"
    rf"[.,]?\d(?:[\d.,{_SPACES}]*\d)?(?:[eE][+-]?\d+|[.,]-)?[\s)-]*({_MEASURE})?\s*\)?"
)
_OCTET = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_ADDRESS = re.compile(rf"({_OCTET}\.){{3}}{_OCTET}|\+( ?\d){{10,15}}")


def _unsigned(decimal: str | None) -> str:
    other_mark = {".": ",", ",": ".", None: ""}[decimal]
    group = f"[{_SPACES}{other_mark}]"
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    digits = f"({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)" if decimal else whole
    return f"({digits}([eE][+-]?[0-9]+)?|(?i:inf|infinity))"


def number(decimal: str | None) -> str:
    """Return the pattern of a plain number. With no `decimal` mark, only whole numbers match."""
    return f"^{_SIGN}?{_unsigned(decimal)}$"


def amount(decimal: str | None, unit: str = "") -> str:
    """Return the pattern of a number that may have a `unit`, and be negative as in accounts."""
    n, gap = _unsigned(decimal), f"[{_BLANKS}]*"
    u = f"{gap}({re.escape(unit)})?{gap}"
    return rf"^({_SIGN}?{u}{n}{u}|{u}{_SIGN}{n}|\({u}{n}{u}\)|{u}\({n}\){u}|{u}{n}-{u})$"


_NUMBERS = {mark: re.compile(number(mark)) for mark in ".,"}


def marks(cell: str) -> str:
    """Return the decimal marks under which `cell` is a plain number: none, one, or both."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.match(cell))


def unit_of(cell: str) -> str | None:
    """Return the unit of an amount such as ($5) or 5 kg, "" if it has none, or None for a word."""
    found = _UNIT.fullmatch(cell) if len(cell) < 60 else None
    unit = (found[1] or found[2] or "") if found else ""
    return unit if marks(bare(cell, unit)) else None


def bare(cell: str, unit: str = "") -> str:
    """Return an amount's digits, without its `unit`, sign and brackets."""
    return cell.replace(unit, "", 1).strip(f"()+\u2212-{_BLANKS}")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def are_ticks(cells: Collection[str]) -> bool:
    """Tell whether `cells` such as 1,3 may each list the boxes that someone ticked."""
    answers = [cell.split(",") for cell in cells if not is_missing(cell)]
    return any(len(boxes) > 1 for boxes in answers) and all(
        len(set(boxes)) == len(boxes) and all(re.fullmatch("[1-9]?[0-9]", box) for box in boxes)
        for boxes in answers
    )


def are_addresses(cells: Collection[str]) -> bool:
    """Tell whether `cells` are IP addresses or phone numbers, which look like large numbers."""
    fits = [bool(_ADDRESS.fullmatch(cell)) for cell in cells if not is_missing(cell)]
    return sum(fits) > 0.9 * len(fits)


def share(cells: pa.Array, pattern: str) -> float:
    """Return the share of `cells`, of which some are not null, that match a `pattern`."""
    return float(pc.mean(pc.match_substring_regex(cells, pattern)).as_py())


def present(cells: pa.Array, missing: Sequence[str] = ()) -> pa.Array:
    """Trim `cells`, and make null those that are a usual word for missing, or one of `missing`."""
    return without_missing(pc.utf8_trim_whitespace(cells), missing)


def without_missing(cells: pa.Array, missing: Sequence[str]) -> pa.Array:
    lower = pc.ascii_lower if all(map(str.isascii, missing)) else pc.utf8_lower  # which is slower
    words = lower(pa.array([*MISSING, *missing]))
    return pc.if_else(pc.is_in(lower(cells), words), None, cells)


def placeholders(missing: Sequence[str]) -> list[float]:
    """Return each number among the words for `missing`, also as a float32 would hold it."""
    numbers = set()
    for text in missing:
        with suppress(ValueError), np.errstate(over="ignore"):
            numbers |= {float(text), float(np.float32(text))}
    return list(numbers)


def parse(cells: pa.Array, decimal: str | None, unit: str = "") -> pa.Array:
    """Return trimmed `cells` as float64, with null for each that is no amount in this `unit`."""
    money = CURRENCY.fullmatch(unit)
    if money:  # accounts write a dash for zero
        sign = re.escape(unit)
        cells = pc.replace_substring_regex(cells, f"^({sign} *-|- *{sign})$", "0")
    elif len(unit) > 3 and unit.endswith("s"):  # 1 year beside 2 years
        cells = pc.replace_substring_regex(cells, f"{re.escape(unit[:-1])}$", unit)
    if decimal and pc.any(pc.match_substring(cells, f"{decimal}-")).as_py():  # 12,- is a whole 12
        cells = pc.replace_substring_regex(cells, f"([0-9])[{decimal}]-", r"\1")
    cells = pc.if_else(pc.match_substring_regex(cells, amount(decimal, unit)), cells, None)
    digits = pc.replace_substring(cells, unit, "") if unit else cells
    digits = pc.utf8_trim(digits, f"()+\u2212-{_BLANKS}")
    digits = pc.replace_substring(digits, "." if decimal == "," else ",", "")
    values = _floats(pc.replace_substring(digits, ",", ".") if decimal == "," else digits)
    negative = pc.match_substring_regex(cells, "^[^0-9]*[(\u2212-]|-[^0-9]*$")
    values = pc.if_else(negative, pc.negate(values), values)
    if unit and not money:  # beside 5%, a bare 0.05 may be on another scale
        sure = pc.or_(pc.match_substring(cells, unit), pc.equal(values, 0))
        return pc.if_else(sure, values, None)
    return values


def first_misfit(cells: pa.Array, parsed: pa.Array) -> int | None:
    """Return the position of the first of `cells` that parsing has made null, if there is one."""
    if parsed.null_count == cells.null_count:
        return None
    return int(pc.index(pc.and_(parsed.is_null(), cells.is_valid()), True).as_py())


def survive_as_floats(cells: pa.Array, decimal: str | None) -> bool:
    """Tell whether floats would give all `cells` back, which they do not for 1.10, +49 or 1,000."""
    fraction = f"([{decimal}](0|[0-9]*[1-9]))?" if decimal else ""
    plain = f"^-?((0|[1-9][0-9]*){fraction}([eE][+-][0-9]+)?|inf)$"
    if not pc.all(pc.match_substring_regex(cells, plain)).as_py():
        return False

    def digits(texts: pa.Array) -> pa.Array:
        return pc.utf8_trim(pc.replace_substring_regex(texts, "[eE].*|[^0-9]", ""), "0")

    long = cells.filter(pc.greater(pc.binary_length(cells), 15))  # a float holds any 15 digits
    printed = parse(long, decimal).cast(pa.string())
    return bool(pc.all(pc.equal(digits(long), digits(printed)), min_count=0).as_py())


def _floats(digits: pa.Array) -> pa.Array:
    with suppress(pa.ArrowInvalid):  # spaces between thousands are rare, and slow to remove
        return digits.cast(pa.float64())
    return pc.replace_substring_regex(digits, f"[{_SPACES}]", "").cast(pa.float64())
