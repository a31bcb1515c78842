"""Tells a running task how much memory its file reader may hold, and where it may spill."""

import threading
from pathlib import Path
from typing import NamedTuple

SMALLEST = 64 * 10**6  # bytes, with which a table of some twenty columns is still read at once

_thread = threading.local()


class Allowance(NamedTuple):
    bytes: int
    scratch: Path


def grant(allowance: Allowance | None) -> None:
    """Hold this thread's tasks to the `allowance`."""
    _thread.allowance = allowance


def granted() -> Allowance | None:
    """Return this thread's allowance, or None if it has no limit."""
    return getattr(_thread, "allowance", None)
