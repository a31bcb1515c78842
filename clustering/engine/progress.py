"""Counts how far some work has come. The log hands the count to whoever wants to show it."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

Count = Callable[[int], None]  # is told of each further amount that is done

ROWS, TASKS = "rows", "tasks"
_SECONDS_TO_JUDGE, _SHARE_TO_JUDGE = 2, 0.02  # a pace

_thread = threading.local()


class Meter:
    """How much of one pass, or of one batch of tasks, is done. Any thread may add to it."""

    def __init__(self, total: int, unit: str) -> None:
        self.total, self.unit, self.done = total, unit, 0
        self.began = self.advanced = time.monotonic()
        self._lock = threading.Lock()

    def add(self, amount: int) -> None:
        with self._lock:
            self.done += amount
            self.advanced = time.monotonic()

    def seconds_left(self) -> float | None:
        """Estimate the rest from the pace so far, unless that is too short or has proved wrong.

        Only rows have a pace. One task may take a hundred times as long as another.
        """
        took = self.advanced - self.began
        if (
            self.unit != ROWS
            or took < _SECONDS_TO_JUDGE
            or self.done < _SHARE_TO_JUDGE * self.total
        ):
            return None
        left = self.began + took * self.total / self.done - time.monotonic()
        return left if left > 0 else None


def start_meter(total: int, unit: str) -> Meter:
    meter = Meter(total, unit)
    log.debug("%d %s to do", total, unit, extra={"meter": meter})
    return meter


@contextmanager
def counted(rows: int, count: Count) -> Iterator[None]:
    """Tell `count` of exactly so many `rows`: as this thread reads them, or else at the end."""
    _thread.left, _thread.count = rows, count
    try:
        yield
        count_rows(rows)
    finally:
        _thread.left = 0


def count_rows(rows: int) -> None:
    """Say that this thread has done so many more `rows`, if it is at work on a pass."""
    if rows := min(rows, getattr(_thread, "left", 0)):
        _thread.left -= rows
        _thread.count(rows)
