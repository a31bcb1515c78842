"""Lets long tasks notice that their run is over, since Python cannot interrupt a thread."""

import threading
from concurrent.futures import CancelledError

_thread = threading.local()


def watch(over: threading.Event) -> None:
    """Make `over` the event that cancels this thread's tasks."""
    _thread.over = over


def stop_if_asked() -> None:
    """Raise CancelledError if this thread's run is over."""
    if (over := getattr(_thread, "over", None)) and over.is_set():
        raise CancelledError
