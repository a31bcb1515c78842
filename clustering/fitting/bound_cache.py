"""Keeps the fits' notes from pass to pass, as far as there is room."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from uuid import uuid4

from clustering.arrays import Block
from clustering.models.bounds import Bounds
from clustering.models.contract import Summarizer

_ROOM_ELSEWHERE = 64 * 10**6  # bytes


class BoundCache:
    """Notes never travel: another process that is sent a notebook opens one of its own."""

    def __init__(self, room: int) -> None:
        self._name, self._room, self._free = uuid4().hex, room, room
        self._by_block: dict[tuple[int, int], dict[int, Bounds]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _local, (self._name, min(self._room, _ROOM_ELSEWHERE))

    def summarize(
        self, summarizers: Mapping[int, Summarizer], block: Block, first_row: int
    ) -> list[Any]:
        """Of one block, for each fit's reader. The notes of other fits are dropped."""
        place, found, kept = (first_row, block.shape[1]), [], {}
        by_fit = self._by_block.pop(place, {})
        for fit in by_fit.keys() - summarizers.keys():
            self._reserve(-by_fit.pop(fit).nbytes)
        for fit, summarizer in summarizers.items():
            bounds = by_fit.get(fit) or Bounds()
            held = bounds.nbytes
            found.append(summarizer.summarize(block, bounds))
            if self._reserve(bounds.nbytes - held):
                kept[fit] = bounds
        self._by_block[place] = kept
        return found

    def _reserve(self, size: int) -> bool:
        with self._lock:
            fits = size <= self._free
            self._free -= size * fits
        return fits


@lru_cache(maxsize=1)
def _local(name: str, room: int) -> BoundCache:
    cache = BoundCache(room)
    cache._name = name
    return cache
