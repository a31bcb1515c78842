"""Shares the memory budget between running tasks, the fits and cached blocks."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from clustering.arrays import rows_per_block
from clustering.inputs.table import Table

_MB = 10**6
_RESERVE = 260 * _MB  # for the compiler, the sample, and what allocators hold back
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, which is also the folder of its hierarchy. Version 2 names none.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}

TEXT_TASK = 150 * _MB  # to convert a text file


@dataclass(frozen=True)
class Budget:
    threads: int
    cache: int  # bytes
    least: int  # bytes that the job needs with one thread and no cache


def plan_budget(memory: int, threads: int, task: int, fits: int = 0) -> Budget:
    """`task` and `fits` are the bytes that one running task and all fits hold."""
    fixed = psutil.Process().memory_info().rss + _RESERVE + fits
    threads = max(1, min(threads, (memory - fixed) // task))
    return Budget(threads, max(0, memory - fixed - threads * task), fixed + task)


def reading_task(table: Table, features: int) -> int:
    block = 4 * (features + 12) * min(rows_per_block(table.rows, features), table.rows)
    # A task holds a block as Arrow pieces, as float64 and as float32, beside a few arrays of
    # labels, and Arrow's reader holds a page and a dictionary for each column.
    pages = min(3 * _MB, 24 * max(group.rows for group in table.groups))
    return 6 * block + min(features, len(table.types)) * pages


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
