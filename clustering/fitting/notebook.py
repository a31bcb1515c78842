"""Keeps the fits' notes from pass to pass, as far as there is room."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from uuid import uuid4

from clustering.arrays import Block
from clustering.models.contract import Reader
from clustering.models.notes import Note

_ROOM_ELSEWHERE = 64 * 10**6  # bytes


class Notebook:
    """Notes never travel: another process that is sent a notebook opens one of its own."""

    def __init__(self, room: int) -> None:
        self._name, self._room, self._free = uuid4().hex, room, room
        self._pages: dict[tuple[int, int], dict[int, Note]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _local, (self._name, min(self._room, _ROOM_ELSEWHERE))

    def summarize(self, readers: Mapping[int, Reader], block: Block, first_row: int) -> list[Any]:
        """Of one block, for each fit's reader. The notes of other fits are dropped."""
        place, found, kept = (first_row, block.shape[1]), [], {}
        page = self._pages.pop(place, {})
        for fit in page.keys() - readers.keys():
            self._reserve(-page.pop(fit).nbytes)
        for fit, reader in readers.items():
            note = page.get(fit) or Note()
            held = note.nbytes
            found.append(reader.summarize(block, note))
            if self._reserve(note.nbytes - held):
                kept[fit] = note
        self._pages[place] = kept
        return found

    def _reserve(self, size: int) -> bool:
        with self._lock:
            fits = size <= self._free
            self._free -= size * fits
        return fits


@lru_cache(maxsize=1)
def _local(name: str, room: int) -> Notebook:
    notebook = Notebook(room)
    notebook._name = name
    return notebook
