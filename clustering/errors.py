"""The errors that a user can mend, and help in wording them."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A fault in the job or the input. Its message says where, what, and what to do."""


class Unreachable(InputError):
    """Something that the job names does not answer. That may pass, so a flow tries again."""


class Held(Exception):
    """A run has failed the conditions of `require`. It is stored, and is not live."""

    def __init__(self, message: str, run: Any = None) -> None:
        super().__init__(message)
        self.run = run  # or None, for several days


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = list(known)
    by_case = {known_name.casefold(): known_name for known_name in names}
    if nearest := difflib.get_close_matches(name.casefold(), by_case, n=1):
        return f'Did you mean "{by_case[nearest[0]]}"?'
    return f"Choose from {listed(names)}."


def listed(names: Iterable[object], most: int = 12) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def is_interruption(error: BaseException | None) -> bool:
    """Tell whether Ctrl-C caused `error`, which Prefect's engine can turn into another."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or is_interruption(error.__context__)
    )
