"""Matches a category's values with its levels, however a file spells them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import product

_BOOLEANS = {"false": "0", "true": "1"}
_NUMBER = re.compile(r"-?[0-9]{1,25}(\.[0-9]{1,25})?")


def tidy(text: str) -> str:
    """Return a value without its padding, in the usual Unicode form, and with plain spaces."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").rstrip("\0").strip()


class Levels:
    """Finds the levels of a category that a value may stand for."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._by_spelling: dict[object, list[str]] = {}
        for level, spell in product(levels, _SPELLINGS):
            self._by_spelling.setdefault((spell, spell(level)), []).append(level)

    def fitting(self, text: str) -> list[str]:
        """Return the levels that equal `text` in the strictest spelling in which any does."""
        found = (self._by_spelling.get((spell, spell(text))) for spell in _SPELLINGS)
        return next(filter(None, found), [])


def meaning_of(text: str) -> Decimal | str:
    """Return what true, 1, 01 and 1.0 have in common."""
    text = _BOOLEANS.get(text.strip().lower(), tidy(text))
    return Decimal(text) if _NUMBER.fullmatch(text) else text


# From the strictest to the loosest.
_SPELLINGS: tuple[Callable[[str], object], ...] = (str, tidy, meaning_of)
