"""Kernels finish one tile of rows, while it is in the first-level cache, before the next."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.lanes import (
    LANE_BYTES,
    SQUARE,
    lane_count,
    load,
    prefetch,
    store,
    transpose_square,
)
from clustering.version import source_digest

log = logging.getLogger(__name__)

TILE = 256
# The padding keeps a tile's columns from all falling into the same few cache sets.
STRIDE = TILE + LANE_BYTES // 4
TRANSPOSED = 64  # rows at a time

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says why the first use after installing is slow. Loading from the cache raises no event."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            cached = started.data["dispatcher"].stats.cache_path
            log.info(
                "compiling what this job needs for this processor; %s",
                "later runs reuse it" if cached else "to keep it, set NUMBA_CACHE_DIR to a folder",
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: _Function, fastmath: Any = False, **options: Any) -> _Function:
    """Compile `function` on first use, and cache the result if Numba has a folder to write to."""

    @wraps(function)
    def call(*args: Any) -> Any:
        return compiled(*args)

    # Numba names a cache file after the function, and checks it against that function's file alone.
    # With this digest in the name, a change to any file that a kernel can import compiles it anew.
    function.__qualname__ += "_" + source_digest("kernels/**/*.py", "arrays.py")
    options |= {"error_model": "numpy", "fastmath": fastmath}
    try:
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder is writable
        compiled = numba.njit(nogil=True, **options)(function)
    # Other kernels call this form. It has no wrapper for Python, and is not compiled anew for each
    # constant that it is given.
    overload(call, jit_options=options, strict=False)(lambda *_: function)
    return cast(_Function, call)


def inlined_kernel(function: _Function) -> _Function:
    """Compile a kernel that runs for each row, where a call would cost more than its work."""
    return kernel(function, forceinline=True)


def reordering_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered, so that they can be vectorised."""
    return kernel(function, fastmath={"reassoc", "contract"})


@kernel
def new_tile(columns: int, like: Floats) -> Floats:
    """Return zeros (columns, TILE)."""
    return aligned(np.zeros((columns + 1) * STRIDE, like.dtype), columns, STRIDE)


@kernel
def aligned(room: Any, count: int, width: int) -> Floats:
    """Return (count, width) of `room`, from where no load straddles two cache lines.

    The `room` must be longer than that by one `Lanes`.
    """
    skip = -np.intp(room.ctypes.data) % LANE_BYTES // room.itemsize
    rows: Floats = room[skip : skip + count * width].reshape(count, width)
    return rows


@kernel
def fill_tile(tile: Floats, block: Block, start: int) -> int:
    """Copy the rows from `start` on, and return their number. Weightless zeros pad the rest."""
    rows = min(TILE, block.shape[1] - start)
    for column in range(len(block)):
        if rows == TILE:
            for i in range(0, TILE, lane_count(tile)):
                store(tile, (column, i), load(block, (column, start + i)))
        else:
            for i in range(TILE):
                tile[column, i] = block[column, start + i] if i < rows else 0
    return rows


@kernel
def new_rows(count: int, d: int, like: Floats) -> Floats:
    """Return zeros (count, d or more) for `transpose` to fill."""
    width = -(-d // SQUARE) * SQUARE
    return aligned(np.zeros(count * width + STRIDE, like.dtype), count, width)


@kernel
def transpose(block: Block, d: int, start: int, rows: Floats) -> int:
    """Copy d features of the rows from `start` on to `rows`. Return how many there were."""
    count = min(len(rows), block.shape[1] - start)
    whole = count - count % SQUARE
    for first in range(0, whole, TRANSPOSED):
        for j in range(0, d, SQUARE):
            for i in range(first, min(first + TRANSPOSED, whole), SQUARE):
                for column in range(j, min(j + SQUARE, d)):
                    prefetch(block, (column, start + i + TRANSPOSED))
                transpose_square(block, (j, start + i), rows, (i, j), d - j)
    for i in range(whole, count):
        for j in range(d):
            rows[i, j] = block[j, start + i]
    return count


@kernel
def gather_tile(tile: Floats, block: Block, rows: Integers) -> None:
    """Copy the ascending `rows`, at most TILE of them."""
    if _whole(rows):
        fill_tile(tile, block, int(np.intp(rows[0])))
        return
    for column in range(len(block)):
        for i in range(len(rows)):
            tile[column, i] = block[column, rows[i]]


@kernel
def scatter_tile(block: Block, tile: Floats, rows: Integers) -> None:
    """Copy the `tile` to the ascending `rows` of `block`, the reverse of `gather_tile`."""
    for column in range(len(block)):
        if _whole(rows):
            for i in range(0, TILE, lane_count(tile)):
                store(block, (column, np.intp(rows[0]) + i), load(tile, (column, i)))
        else:
            for i in range(len(rows)):
                block[column, rows[i]] = tile[column, i]


@inlined_kernel
def _whole(rows: Integers) -> bool:
    return len(rows) == TILE and np.intp(rows[TILE - 1] - rows[0]) == TILE - 1
