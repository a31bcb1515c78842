"""Lets long tasks notice that their run is over, since Python cannot interrupt a thread."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError

_thread = threading.local()


def watch(is_over: Callable[[], bool] | None) -> None:
    """Make `is_over` the test that cancels this thread's tasks."""
    _thread.is_over = is_over


def stop_if_asked() -> None:
    """Raise CancelledError if this thread's run is over."""
    if (is_over := getattr(_thread, "is_over", None)) and is_over():
        raise CancelledError
