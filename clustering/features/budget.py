"""Shares the memory budget between running tasks, the fits and cached blocks."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow as pa

from clustering.arrays import rows_per_block
from clustering.engine.allowance import SMALLEST
from clustering.inputs.row_sizes import BATCH_BYTES
from clustering.inputs.table import Table, bytes_per_row
from clustering.job.limits import MOST_VALUE_CHARACTERS, MOST_VALUES

MB = 10**6
LIBRARIES = 400 * MB  # with the compiler, and what allocators hold back
_IMPORTED = 250 * MB  # of those, when a run begins
_BLOCK_COPIES = 7  # in a reading task: as Arrow pieces, as float64 and as float32, and the last one
_ROW_BYTES = 280  # more for each of its rows, for weights, labels and scores
_LEVEL_BYTES = 4  # more for each element of a list, for Parquet's definition and repetition levels
_BATCH_COPIES = 4  # of other columns: this batch, the last one, and as they are decoded and written
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, which is also the folder of its hierarchy. Version 2 names none.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


@dataclass(frozen=True)
class Needs:
    """The bytes that a job holds beside the libraries and its stored blocks."""

    shared: int = 0  # by the samples and the fits
    fitting: int = 0  # by a thread that fits
    reading: int = 0  # by a thread that reads, with its reader held to the smallest allowance
    unbanded: int = 0  # by that thread in addition, if it reads all columns at once
    copies: int = 0  # of the samples, which are shared too, but gone while threads read

    def of_threads(self, threads: int, unbanded: bool = False) -> int:
        """Return the most that so many `threads` hold, whether they fit or read."""
        reading = self.reading + self.unbanded * unbanded
        return max(self.copies + threads * self.fitting, threads * reading)

    @property
    def least(self) -> int:
        """The whole process's memory with one thread and no blocks in memory."""
        return LIBRARIES + self.shared + self.of_threads(1)


TO_CONVERT_TEXT = Needs(reading=150 * MB)


@dataclass(frozen=True)
class Budget:
    threads: int
    reader: int  # bytes for each thread's file reader
    cache: int  # bytes
    least: int  # bytes that this process needs with one thread and no cache


def plan_budget(memory: int, cores: int, needs: Needs, foreign: int) -> Budget:
    """Give `memory` to threads first, then to their readers, and the rest to the cache.

    `foreign` bytes are held by the program that runs the job.
    """
    free = memory - foreign - LIBRARIES - needs.shared
    threads = next((n for n in range(cores, 1, -1) if needs.of_threads(n) <= free), 1)
    # Bands cost the same however many they are, so a reader gets all that it could use, or little.
    unbanded = needs.of_threads(threads, unbanded=True) <= free
    cache, reader = free - needs.of_threads(threads, unbanded), SMALLEST + needs.unbanded * unbanded
    return Budget(threads, reader, max(0, cache), foreign + needs.least)


def foreign_memory() -> int:
    """Return the bytes that this process holds now beyond our libraries, as a notebook may."""
    return max(0, resident_memory() - _IMPORTED)


def resident_memory() -> int:
    return psutil.Process().memory_info().rss


def reading_needs(
    table: Table, features: int, in_lists: int, columns: Sequence[str], counted: Sequence[str]
) -> Needs:
    """Return what a thread needs to decode, scale and label the blocks of a `table`.

    `in_lists` of the `features` are elements of lists. `columns` are all that a pass reads, and
    `counted` those of them whose different values it gathers.
    """
    rows = min(rows_per_block(table.rows, features), table.rows)
    footer, costliest, readers = map(max, zip(*(f.part.reader for f in table.files), strict=True))
    banded = min(readers, max(costliest, SMALLEST))
    blocks = rows * (_BLOCK_COPIES * 4 * (features + 1) + _LEVEL_BYTES * in_lists + _ROW_BYTES)
    batch = min(rows * bytes_per_row(table.groups, columns, table.where), BATCH_BYTES)
    others = _BATCH_COPIES * max(0, batch - 8 * rows * (features + 1))  # beyond what `blocks` has
    distinct = min(table.rows, MOST_VALUES)
    values = sum(
        min(distinct * bytes_per_row(table.groups, [name]), MOST_VALUE_CHARACTERS)
        for name in counted
    )
    return Needs(reading=blocks + int(others + values) + footer + banded, unbanded=readers - banded)


def release_memory() -> None:
    """Hand freed memory back to the system, since Arrow cannot reuse NumPy's, nor the reverse."""
    pa.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def available_memory() -> int:
    """Bytes that the machine has, or that this process's cgroups allow if that is less."""
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's cgroup and of its ancestors, all of which bind it."""
    groups: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    for controller, name in _LIMIT_FILES.items():
        own = Path(groups.get(controller, ""))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # not visible in this container, or "max"
                yield int((_CGROUP_ROOT / controller / group / name).read_text())
