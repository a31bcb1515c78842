"""Runs tasks and passes on Dask. Knows nothing of what they compute."""

import operator
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Protocol, TypeVar

import dask.array as da
import dask.base
import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from clustering.arrays import Block
from clustering.engine.cancel import watch
from clustering.engine.graphs import Work, mapping, reduction

Item = TypeVar("Item")
Result = TypeVar("Result")

_ROOM = 2**29  # bytes


class Remote(Protocol):
    """What `Workers` needs of a cluster. `cluster.py` has it, and is slow to import."""

    def compute(self, plan: Callable[[int], Work]) -> list[Any]:
        """Run `plan(threads)`. Each call of `plan` gives the same work under new keys."""

    def clear_stores(self) -> None: ...


class Workers:
    """Runs work on `threads` of this process, or else on Dask's configured scheduler.

    With a `cluster`, the passes run there. Work on the sample is small, and stays here.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads
        self.cluster: Remote | None = None
        self.passes = 0  # over all rows, so far
        self.room = _ROOM  # bytes for the bound cache, which saves work in later passes

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply `function` to each item. This is no pass, and never goes to the `cluster`."""
        return self._compute(partial(mapping, function, items))

    def read(self, function: Callable[[Item], Result], parts: Sequence[Item]) -> list[Result]:
        """Make a pass over the input files, with one task for each of their `parts`."""
        return self._pass(partial(mapping, function, parts))

    def reduce(
        self,
        rows: da.Array,
        summarize: Callable[[Block, int], Result],
        merge: Callable[[Result, Result], Result] = operator.add,
    ) -> Result:
        """Make a pass over `rows` (n, d + 1). `summarize` gets a block and its first row.

        The tree of merges has a fixed shape, so the result's bits do not depend on who does what.
        """
        result: Result = self._pass(partial(reduction, rows, summarize, merge))[0]
        return result

    def _pass(self, plan: Callable[[int], Work]) -> list[Any]:
        self.passes += 1
        return self.cluster.compute(plan) if self.cluster else self._compute(plan)

    def _compute(self, plan: Callable[[int], Work]) -> list[Any]:
        work = plan(self.threads or CPU_COUNT)
        if self.threads is None:
            return list((dask.base.get_scheduler() or dask.threaded.get)(work.graph, work.keys))
        # Leaving the pool waits for running tasks, so none writes files after a failure.
        over = threading.Event()
        with ThreadPoolExecutor(self.threads, initializer=watch, initargs=(over,)) as pool:
            try:
                return list(dask.threaded.get(work.graph, work.keys, pool=pool))
            finally:
                over.set()


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread. More would compete with ours, and change the bits of sums."""
    limit: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limit
