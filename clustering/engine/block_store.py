"""The block store, in which one process keeps the scaled blocks of one run.

A block stays in memory if the budget has room. If not, it is spilled to a scratch file that
each pass maps. If the disk is full too, it is not kept, and `features/cache.py` decodes it again.
"""

import os
import shutil
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np

from clustering.arrays import Block
from clustering.engine.scratch import Scratch

_SPARE_BYTES = 50 * 10**6  # left free on the disk, which may hold the checkpoints too
_ADVICE_BYTES = 2**20  # Linux ignores what one call asks for beyond the disk's largest request

# Tasks travel between processes, and stores do not: a task finds the local one by its run's name.
_STORES: "weakref.WeakValueDictionary[str, BlockStore]" = weakref.WeakValueDictionary()


class BlockStore:
    """Blocks by their first row. The scratch folder goes when the store is closed or collected."""

    def __init__(self, run: str, scratch: str | None) -> None:
        folder = Scratch(scratch)
        self.folder, self.close = folder.path, weakref.finalize(self, folder.remove)
        self.memory = 0  # the bytes of blocks that may stay in memory
        self.full = False  # whether the disk has refused a block
        self._held: dict[int, Block] = {}
        self._spilled: dict[int, tuple[int, ...]] = {}
        _STORES[run] = self

    @staticmethod
    def of(run: str) -> "BlockStore":
        """Return this process's store for the run of that name."""
        return _STORES[run]

    def put(self, first_row: int, block: Block) -> None:
        """Keep the float32 `block` if there is room."""
        if (first_row + block.shape[1]) * len(block) * block.itemsize <= self.memory:
            self._held[first_row] = block
        elif not (self.full or first_row in self._spilled):
            self.full |= not self._spill(first_row, block)

    def get(self, first_row: int) -> Block | None:
        """Return the block that begins at `first_row`, or None if it was not kept or is gone."""
        if shape := self._spilled.get(first_row):
            # Mapped pages count as resident, so each task maps its block anew and then lets it go.
            # The mode is copy-on-write: a read-only array would need its own compiled kernels.
            with suppress(OSError, ValueError):
                return np.memmap(self._file(first_row), np.float32, "c", shape=shape)
        return self._held.get(first_row)

    def prefetch(self, first_row: int) -> None:
        """Have the system begin to read a spilled block, so that the disk works while we do."""
        if first_row in self._spilled and hasattr(os, "posix_fadvise"):
            with suppress(OSError), self._file(first_row).open("rb", buffering=0) as file:
                for offset in range(0, os.fstat(file.fileno()).st_size, _ADVICE_BYTES):
                    os.posix_fadvise(file.fileno(), offset, _ADVICE_BYTES, os.POSIX_FADV_WILLNEED)

    def clear(self) -> None:
        self._held.clear()
        while self._spilled:
            self._file(self._spilled.popitem()[0]).unlink(missing_ok=True)

    def _spill(self, first_row: int, block: Block) -> bool:
        try:
            if shutil.disk_usage(self.folder).free < block.nbytes + _SPARE_BYTES:
                return False
            with self._file(first_row).open("xb") as file:
                file.write(block.data)
        except FileExistsError:  # another task is writing the same block
            return True
        except OSError:
            self._file(first_row).unlink(missing_ok=True)
            return False
        self._spilled[first_row] = block.shape
        return True

    def _file(self, first_row: int) -> Path:
        return self.folder / f"{first_row}.block"
