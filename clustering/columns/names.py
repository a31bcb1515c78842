"""What a column's name suggests, and which columns a name or pattern in a job means."""

import re
from collections.abc import Iterable, Sequence
from enum import IntEnum
from fnmatch import fnmatchcase

from clustering.inputs.kinds import folded
from clustering.inputs.table import Table

_OWNERS = "account|client|cust|customer|item|member|order|patient|product|row|session|store|user"
_KEYED = "(date|geography|nation|part|region|supp|supplier|vendor)"
_COPY = r"([_ .-]?\d+|[_.][xy]|_left|_right)?"  # as joins mark a name that both tables have
_POSITION = r"index|unnamed: 0(\.\d+)?"  # as pandas calls the numbers of its rows
_ID = re.compile(
    rf"(?i:((^|[_ .-])(id|uuid|guid)|({_OWNERS})(id|key)|{_KEYED}key){_COPY}$"
    rf"|^id[_ ]|^({_POSITION}|rownames?)$)"
    rf"|[a-z](Id|ID){_COPY}$"
)
_SERIAL = re.compile(
    rf"(?i:(?<![_ ]of)[_ .-]((key|sk|pk|fk){_COPY}|no|nr|number|code)$)"
    rf"|[a-z](?<!Of)(Key{_COPY}|No|Nr|Number|Code)$"
)
# The rest match a name's words in lower case, with a space between each two.
_NUMBERED = f"{_OWNERS}|card|contract|employee|invoice|loan|phone|policy|serial|ticket|tracking"
_CODE = re.compile(
    r"\b(zip|plz|cep|postal|sku|ean|upc|gtin|isbn|ssn|fips|naics|ids|postleitzahl)( ?\d+)?$"
    rf"|(zip|post|postal|bar|pin|area) ?code$|({_NUMBERED}) ?(number|no|nr)$|nummer$"
    r"|^(c[oó]digo|codice)\b"
)
_LIKE_CODE = re.compile(rf"\b(phone|tel|fax|version)$|code$|^({_OWNERS})$")
_LIKE_NUMBERING = re.compile(
    r"\b((t[eé]l[eé])?(ph|f)on[eo]?|mobile?|handy|celular)( ?\d+)?$|(number|num|nr)$"
)
_CLUSTERS = re.compile(r"\b((cluster|k ?means)( ?\d+)?|segment)( labels?)?$")
_COUNT = re.compile(r"\b(n|num|number|of|per|in|to)\b.")  # as in lines of code


class Choice(IntEnum):
    """How a job chose a column. Where two of its keys claim one, the more exact choice wins."""

    ALL = 1
    PATTERN = 2
    NAME = 3


def named_as_id(name: str, fractional: bool = False) -> bool:
    """Tell whether a name is an id's: order_number is, and a `fractional` mach_number is not."""
    name = name.strip()
    return bool(_ID.search(name) or (_SERIAL.search(name) and not fractional))


def named_as_position(name: str) -> bool:
    """Tell whether an id's name is that of a row's number, which lasts only within its file."""
    return bool(re.fullmatch(_POSITION, folded(name)))


def named_as_code(name: str) -> bool:
    """Tell whether a name, such as zip, is one that no measurement has."""
    return bool(_CODE.search(_words(name)))


def named_like_code(name: str, whole: bool = False) -> bool:
    """Tell whether a name is a code's, or may be: phone can be a number, or a bill.

    More names are suspect if the values are `whole` numbers.
    """
    words = _words(name)
    alike = _LIKE_CODE.search(words) or (whole and _LIKE_NUMBERING.search(words))
    return named_as_code(name) or bool(alike and not _COUNT.search(words))


def named_as_clusters(name: str) -> bool:
    return bool(_CLUSTERS.search(words := _words(name))) and not _COUNT.search(words)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))))


def matches(pattern: str, name: str) -> bool:
    return folded(name) == folded(pattern) or fnmatchcase(folded(name), folded(pattern))


def chosen(table: Table, names: Iterable[str], key: str) -> dict[str, Choice]:
    """Return the columns that the `names` under a job's `key` mean, in their order.

    One that no column has is a pattern, such as sh_*.
    """
    known = set(map(folded, table.types))
    choices: dict[str, Choice] = {}
    for name in names:
        found = [] if folded(name) in known else [own for own in table.types if matches(name, own)]
        choice = Choice.NAME if not found else Choice.ALL if name == "*" else Choice.PATTERN
        for column in found or [table.resolve(name, f"--{key}")]:
            choices[column] = max(choice, choices.get(column, choice))
    return choices


def missing_in(name: str, missing_values: Sequence[str]) -> tuple[str, ...]:
    """Return the values that mean missing in one column. rating=99 is 99 in rating alone."""
    pairs = (text.rpartition("=") for text in missing_values)
    own = (value.strip() for column, _, value in pairs if column and matches(column, name))
    return *missing_values, *own
