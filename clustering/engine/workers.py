"""Runs tasks and passes on Dask. Knows nothing of what they compute."""

import operator
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeVar

import dask.array as da
import dask.base
import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from clustering.arrays import Block
from clustering.engine.allowance import Allowance, grant
from clustering.engine.cancel import watch
from clustering.engine.graphs import Pass, Work, even_runs, is_stored, mapping, over_chunks
from clustering.engine.progress import ROWS, TASKS, Meter, start_meter
from clustering.engine.tree import ROOT

Item = TypeVar("Item")
Result = TypeVar("Result")

_ROOM = 2**29  # bytes


class Remote(Protocol):
    """What `Workers` needs of a cluster. `cluster.py` has it, and is slow to import."""

    def compute(self, work: Pass, unit: str, anew: bool) -> Any:
        """Return a pass's summary. Unless it is `anew`, parts go where the last pass had them."""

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
        self.allowance: Allowance | None = None  # for each task's file reader

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply `function` to each item. This is no pass, and never goes to the `cluster`."""
        if self.threads:  # else the tasks may not share memory, and so no meter
            items = list(items)
            function = partial(_metered, start_meter(len(items), TASKS), function)
        return self._compute(mapping(function, items))

    def read(self, function: Callable[[Item], Result], parts: Sequence[Item]) -> list[Result]:
        """Make a pass over the input files, and return a result for each of their `parts`."""
        return self.read_and_merge(partial(_listed, function), parts) if parts else []

    def read_and_merge(
        self,
        function: Callable[[Item], Result],
        parts: Sequence[Item],
        merge: Callable[[Result, Result], Result] = operator.add,
    ) -> Result:
        """Make a pass over the `parts` of the input files, and merge the results as they come."""
        unit = ROWS if hasattr(parts[0], "rows") else TASKS
        result: Result = self._pass(Pass.over_parts(parts, function, merge), unit, anew=True)
        return result

    def reduce(
        self,
        rows: da.Array,
        summarize: Callable[[Block, int], Result],
        merge: Callable[[Result, Result], Result] = operator.add,
    ) -> Result:
        """Make a pass over `rows` (n, d + 1). `summarize` gets a block and its first row.

        The tree of merges has a fixed shape, so the result's bits do not depend on who does what.
        """
        result: Result
        if is_stored(rows):
            result = self._pass(Pass.over_blocks(rows, summarize, merge), ROWS, anew=False)
        else:
            self.passes += 1
            result = self._compute(over_chunks(rows, summarize, merge))[0][ROOT]
        return result

    def _pass(self, work: Pass, unit: str, anew: bool) -> Any:
        self.passes += 1
        if self.cluster:
            return self.cluster.compute(work, unit, anew)
        if self.threads is None and dask.base.get_scheduler():  # its tasks may not share memory
            return self._compute(work.split(even_runs(work.leaves, CPU_COUNT)))[0][ROOT]
        work = replace(work, count=start_meter(work.rows, unit).add)
        return self._compute(work.shared(self.threads or CPU_COUNT))[0][ROOT]

    def _compute(self, work: Work) -> list[Any]:
        if self.threads is None:
            return list((dask.base.get_scheduler() or dask.threaded.get)(work.graph, work.keys))
        # Leaving the pool waits for running tasks, so none writes files after a failure.
        over = threading.Event()
        with ThreadPoolExecutor(self.threads, initializer=self._enter, initargs=(over,)) as pool:
            try:
                return list(dask.threaded.get(work.graph, work.keys, pool=pool))
            finally:
                over.set()

    def _enter(self, over: threading.Event) -> None:
        watch(over.is_set)
        grant(self.allowance)


def _metered(meter: Meter, function: Callable[[Item], Result], item: Item) -> Result:
    result = function(item)
    meter.add(1)
    return result


def _listed(function: Callable[[Item], Result], item: Item) -> list[Result]:
    return [function(item)]


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread. More would compete with ours, and change the bits of sums."""
    limit: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limit
