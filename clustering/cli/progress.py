"""Shows a run's log and progress on standard error: live on a terminal, else now and then."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from clustering.cli.printing import printable

if TYPE_CHECKING:
    from clustering.engine.progress import Meter

# A log gets a line after this much silence, or in a long stage after this share of its time.
_QUIET_SECONDS, _QUIET_SHARE = 10.0, 0.2
_FULL_SECONDS = 0.5  # for which a full bar stays, so that it does not blink between passes
_BAR_WIDTH = 12


@contextmanager
def progress_shown(stage: str = "") -> Iterator[None]:
    """Show what happens within the block, as part of `stage` until the log names another."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    library, display = logging.getLogger("clustering"), _Display(console, stage)
    level, propagate = library.level, library.propagate
    library.setLevel(logging.DEBUG)
    library.propagate = False
    library.addHandler(display)
    # A cluster's faults come as errors. Its client would log them too, with tracebacks.
    logging.getLogger("distributed.client").disabled = True
    try:
        with display.live() if console.is_interactive else display.now_and_then():
            yield
    finally:
        library.removeHandler(display)
        library.setLevel(level)
        library.propagate = propagate


class _Display(logging.Handler):
    """Prints log records, but for debug records, which only say where the run is.

    One with a `stage` begins that stage, one with a `meter` begins a bar, and others are details.
    """

    def __init__(self, console: Console, stage: str) -> None:
        super().__init__()
        self.console, self.spinner, self.thread = console, Spinner("dots"), threading.get_ident()
        self.stage, self.detail = stage, ""
        self.meter: Meter | None = None
        self.began = self.printed = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if stage := getattr(record, "stage", None):
            self.stage, self.detail, self.meter = stage, "", None
            self.began = self.printed = time.monotonic()
        if record.levelno >= logging.WARNING:
            self._print(f"warning: {text}", "yellow")
        elif record.levelno >= logging.INFO:
            self._print(text)
        elif meter := getattr(record, "meter", None):
            if record.thread == self.thread:  # else it counts only within one task
                self.meter = meter
        elif not stage:
            self.detail = text

    def live(self) -> Live:
        return Live(console=self.console, get_renderable=self._picture, transient=True)

    @contextmanager
    def now_and_then(self) -> Iterator[None]:
        def tick() -> None:
            while not over.wait(_QUIET_SECONDS / 10):
                quiet = max(_QUIET_SECONDS, _QUIET_SHARE * (self.printed - self.began))
                if self.stage and time.monotonic() - self.printed > quiet:
                    meter = self._running()
                    self._print(self._status() + (f"; {_amount(meter)}" if meter else ""))

        over, ticker = threading.Event(), threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            over.set()
            ticker.join()

    def _print(self, text: str, style: str | None = None) -> None:
        self.printed = time.monotonic()
        self.console.print(printable(text), style=style, soft_wrap=True)

    def _picture(self) -> Group:
        self.spinner.update(text=Text(printable(self._status())))
        bar = Table.grid(padding=(0, 1))
        if meter := self._running():
            bar.add_row(ProgressBar(meter.total, meter.done, _BAR_WIDTH), Text(_amount(meter)))
        return Group(self.spinner, bar)

    def _status(self) -> str:
        elapsed = f"{self.stage or 'starting'} {_clock(time.monotonic() - self.began)}"
        return f"{elapsed}, {self.detail}" if self.detail else elapsed

    def _running(self) -> "Meter | None":
        if not (meter := self.meter):
            return None
        ended = meter.done >= meter.total and time.monotonic() - meter.advanced > _FULL_SECONDS
        return None if ended else meter


def _amount(meter: "Meter") -> str:
    done, left = f"{meter.done:,} of {meter.total:,} {meter.unit}", meter.seconds_left()
    # Nobody knows how many passes a fit will take, so there is no estimate for the stage.
    return f"{done}, about {_clock(math.ceil(left))} left in this pass" if left else done


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"
