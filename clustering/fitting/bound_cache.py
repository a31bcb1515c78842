"""Keeps Hamerly's bounds of each block and fit from pass to pass, as far as memory allows."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from uuid import uuid4

from clustering.arrays import Block
from clustering.kernels.gaps import has_gaps
from clustering.models.bounds import Bounds
from clustering.models.contract import Summarizer

_ROOM_ELSEWHERE = 64 * 10**6  # bytes, in each other process


class BoundCache:
    """The `Bounds` of each block and fit, within `room` bytes.

    Bounds are never sent to another process: one that unpickles a cache gets an empty one of its
    own, and the same one again in later passes.
    """

    def __init__(self, room: int) -> None:
        self._name, self._room, self._free = uuid4().hex, room, room
        self._by_block: dict[tuple[int, int], dict[int, Bounds]] = {}
        self._gaps: dict[tuple[int, int], bool] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _local, (self._name, min(self._room, _ROOM_ELSEWHERE))

    def summarize(
        self, summarizers: Mapping[int, Summarizer], block: Block, first_row: int
    ) -> list[Any]:
        """Summarize one block for each fit, by the fit's index. Other fits' bounds are dropped."""
        place, found, kept = (first_row, block.shape[1]), [], {}
        by_fit = self._by_block.pop(place, {})
        if place not in self._gaps:
            self._gaps[place] = has_gaps(block)
        for fit in by_fit.keys() - summarizers.keys():
            self._reserve(-by_fit.pop(fit).nbytes)
        for fit, summarizer in summarizers.items():
            bounds = by_fit.get(fit) or Bounds(self._gaps[place])
            held = bounds.nbytes
            found.append(summarizer.summarize(block, bounds))
            if self._reserve(bounds.nbytes - held):
                kept[fit] = bounds
        self._by_block[place] = kept
        return found

    def _reserve(self, size: int) -> bool:
        """Take `size` bytes if they are free, and return whether they were."""
        with self._lock:
            fits = size <= self._free
            self._free -= size * fits
        return fits


@lru_cache(maxsize=1)
def _local(name: str, room: int) -> BoundCache:
    """Return this process's cache of that `name`."""
    cache = BoundCache(room)
    cache._name = name
    return cache
