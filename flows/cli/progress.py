"""Shows the library's log on standard error: with a live line on a terminal, else plainly."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 10  # in a log, the details of a stage appear at most this often


@contextmanager
def progress_shown() -> Iterator[None]:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    live = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    library, handler = logging.getLogger("clustering"), _Display(live)
    level, propagate = library.level, library.propagate
    library.setLevel(logging.DEBUG)
    library.propagate = False
    library.addHandler(handler)
    # A cluster's faults come as errors. Its client would log them too, with tracebacks.
    logging.getLogger("distributed.client").disabled = True
    try:
        with live:
            yield
    finally:
        library.removeHandler(handler)
        library.setLevel(level)
        library.propagate = propagate


class _Display(logging.Handler):
    """Shows log records. One with a `stage` begins it, and debug records are passing details."""

    def __init__(self, live: Progress) -> None:
        super().__init__()
        self.live, self.stage, self.printed = live, "starting", time.monotonic()
        self.line = live.add_task(self.stage)

    def emit(self, record: logging.LogRecord) -> None:
        text, style = record.getMessage(), None
        if stage := getattr(record, "stage", None):
            self.stage, self.printed = stage, time.monotonic()
            self.live.reset(self.line, description=stage)
        if record.levelno >= logging.WARNING:
            text, style = f"warning: {text}", "yellow"
        elif record.levelno < logging.INFO:
            text = stage or f"{self.stage}: {text}"
            self.live.update(self.line, description=text)
            if not self.live.disable or time.monotonic() - self.printed < _QUIET_SECONDS:
                return
        self.printed = time.monotonic()
        self.live.console.print(printable(text), style=style)


def printable(text: str) -> str:
    """Escape the control characters in users' names, which must not steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
