"""Matches a category's values with its levels, however a file spells them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal

_BOOLEANS = {"false": "0", "true": "1"}
_NUMBER = re.compile(r"-?[0-9]{1,25}(\.[0-9]{1,25})?")


def tidy(text: str) -> str:
    """Return a value without its padding, in the usual Unicode form, and with plain spaces."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").rstrip("\0").strip()


class Levels:
    """A category's levels, by what they mean."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._spelled: list[dict[object, list[str]]] = [{}, {}, {}]
        for level in levels:
            for spell, found in zip(_SPELLINGS, self._spelled, strict=True):
                found.setdefault(spell(level), []).append(level)

    def fitting(self, text: str) -> list[str]:
        """Return the levels that are spelled most like `text`, of those that it may stand for."""
        pairs = zip(_SPELLINGS, self._spelled, strict=True)
        return next(filter(None, (found.get(spell(text)) for spell, found in pairs)), [])


def _value(text: str) -> Decimal | str:
    """Return what true, 1, 01 and 1.0 have in common."""
    text = _BOOLEANS.get(text.strip().lower(), tidy(text))
    return Decimal(text) if _NUMBER.fullmatch(text) else text


# From the strictest to the loosest.
_SPELLINGS: tuple[Callable[[str], object], ...] = (str, tidy, _value)
