import logging
import re
import threading

import pytest

from clustering.cli import progress
from clustering.engine.graphs import Stored, stored_rows
from clustering.engine.workers import Workers
from tests.processes import eventually

log = logging.getLogger("clustering.test")


def shown_during_a_pass(capsys, pattern):
    """All that is shown of a pass whose last block waits until `pattern` has appeared."""
    shown = []

    def appeared():
        shown.append(capsys.readouterr().err)
        return re.search(pattern, "".join(shown))

    def summarize(block, start):
        within_a_task = threading.Thread(target=Workers(1).map, args=(str, "ab"))
        within_a_task.start()
        within_a_task.join()
        return start == 3000 and bool(eventually(appeared, 20))

    with progress.progress_shown():
        log.debug("refine", extra={"stage": "refine"})
        log.debug("of [bold]\x1b[2J")
        Workers(1).reduce(stored_rows([Stored(list, (2, 1000))] * 4, float), summarize)
    return "".join(shown) + capsys.readouterr().err


@pytest.fixture(autouse=True)
def _no_patience(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr("clustering.engine.progress.Meter.seconds_left", lambda _: 3724.2)


def test_a_log_gets_plain_lines_while_a_pass_is_silent(capsys):
    line = r"refine 0:\d\d, of \[bold\]\\x1b\[2J; 3,000 of 4,000 rows, about 1:02:05 left in this"
    assert "\x1b" not in shown_during_a_pass(capsys, line)


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    shown = shown_during_a_pass(capsys, r"━.* 3,000 of 4,000 rows, about 1:02:05 left")
    assert re.search(r"refine 0:\d\d, of \[bold\]", shown) and "\x1b[2J" not in shown
