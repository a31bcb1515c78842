"""Saves how far a run's fits have come, so that the same run can go on from there."""

import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from clustering.fitting.encoding import decode, json_pieces
from clustering.storage import is_file, replace_file

log = logging.getLogger(__name__)

_LEAST_SECONDS = 0.5  # between saves
_WORK_TO_SAVING = 30  # in time


class Checkpoint:
    """The saved states of a run's steps, which are numbered, as they always come in one order.

    The `folder` must be named after all that decides the result. Without one, nothing is saved.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.resumed = False
        self._folder, self._numbers = folder, count()
        self._unsaved: dict[Path, Any] = {}
        self._due = time.monotonic() + _LEAST_SECONDS

    def step(self) -> tuple[Any, Callable[[Any], None]]:
        """Begin the next step. Return its saved state or None, and a function that saves one."""
        if self._folder is None:
            return None, lambda state: None
        file, saved = self._folder / f"{next(self._numbers)}.json", None
        if not is_file(file):  # a store may answer a read of an absent key with a refusal
            return None, lambda state: self._save(file, state)
        with suppress(FileNotFoundError, ValueError, LookupError, TypeError):  # removed or damaged
            saved = decode(json.loads(file.read_bytes()))
            if not self.resumed:
                log.info("resuming from the checkpoint of an earlier attempt")
            self.resumed = True
        return saved, lambda state: self._save(file, state)

    def _save(self, file: Path, state: Any) -> None:
        self._unsaved[file] = state
        if (began := time.monotonic()) >= self._due:
            for file, state in self._unsaved.items():
                replace_file(file, json_pieces(state))
            self._unsaved.clear()
            ended = time.monotonic()
            self._due = ended + max(_LEAST_SECONDS, _WORK_TO_SAVING * (ended - began))
