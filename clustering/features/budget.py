"""Shares the memory budget between running tasks and cached blocks."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from clustering.arrays import rows_per_block
from clustering.inputs.table import Table

_MB = 10**6
_RESERVE = 260 * _MB  # for the compiler, the sample, and what allocators hold back
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Budget:
    threads: int
    cache: int  # bytes
    least: int  # bytes that the job needs with one thread and no cache


def plan_budget(table: Table, features: int, memory: int, threads: int) -> Budget:
    largest = max(group.rows for footer in table.footers for group in footer.groups)
    block = 4 * (features + 12) * min(rows_per_block(table.rows, features), table.rows)
    # A task holds a block as Arrow pieces, as float64 and as float32, beside a few arrays of
    # labels, and Arrow's reader holds a page and a dictionary for each column.
    task = 6 * block + features * min(3 * _MB, 24 * largest)
    fixed = psutil.Process().memory_info().rss + _RESERVE
    threads = max(1, min(threads, (memory - fixed) // task))
    return Budget(threads, max(0, memory - fixed - threads * task), fixed + task)


def available_memory() -> int:
    """Bytes that the machine, or the container, has."""
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
