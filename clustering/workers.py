"""Runs tasks and passes on Dask. Knows nothing of what they compute."""

import operator
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any, TypeVar
from uuid import uuid4

import dask.array as da
import dask.base
import dask.threaded
import numpy as np
from dask.task_spec import Task, TaskRef
from threadpoolctl import threadpool_limits

from clustering.arrays import Block

Item = TypeVar("Item")
Result = TypeVar("Result")

_FAN_IN = 8


class Workers:
    """`threads` of this process, or else whichever scheduler Dask is configured to use."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads
        self.passes = 0  # over all rows, so far

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        name = f"map-{uuid4().hex}"
        tasks = [Task((name, i), function, item) for i, item in enumerate(items)]
        return self._compute({task.key: task for task in tasks}, [task.key for task in tasks])

    def read(self, function: Callable[[Item], Result], parts: Iterable[Item]) -> list[Result]:
        """A pass over the input files, with one task for each of their `parts`."""
        self.passes += 1
        return self.map(function, parts)

    def reduce(
        self,
        rows: da.Array,
        summarize: Callable[[Block, int], Result],
        merge: Callable[[Result, Result], Result] = operator.add,
    ) -> Result:
        """A pass over `rows` (n, d + 1). `summarize` gets a block and its first row's position.

        The tree of merges has a fixed shape, so the result's bits do not depend on who does what.
        """
        self.passes += 1
        name = uuid4().hex
        graph: dict[Any, Any] = dict(rows.__dask_graph__())
        starts = np.cumsum((0, *rows.chunks[0])).tolist()
        level = [
            Task((f"summarize-{name}", i), _on_block, summarize, TaskRef((rows.name, i, 0)), start)
            for i, start in enumerate(starts[:-1])
        ]
        while True:
            graph.update((task.key, task) for task in level)
            if len(level) == 1:
                result: Result = self._compute(graph, [level[0].key])[0]
                return result
            refs = [task.ref() for task in level]
            level = [
                Task((f"merge-{name}", len(graph) + i), _fold, merge, *refs[i : i + _FAN_IN])
                for i in range(0, len(refs), _FAN_IN)
            ]

    def _compute(self, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        if self.threads is None:
            return list((dask.base.get_scheduler() or dask.threaded.get)(graph, keys))
        # Leaving the pool waits for running tasks, so none writes files after a failure.
        with ThreadPoolExecutor(self.threads) as pool:
            return list(dask.threaded.get(graph, keys, pool=pool))


def single_threaded_blas() -> AbstractContextManager[Any]:
    """The workers are the threads. BLAS's own would compete with them, and change sums' bits."""
    limit: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limit


def _on_block(summarize: Callable[[Block, int], Result], chunk: Block, start: int) -> Result:
    return summarize(np.ascontiguousarray(chunk.T), start)


def _fold(merge: Callable[[Result, Result], Result], *results: Result) -> Result:
    return reduce(merge, results)


def dask_rows(
    loaders: Sequence[Callable[[], Block]], sizes: Sequence[int], width: int, dtype: Any
) -> da.Array:
    """The Dask array (n, width) whose chunks are the loaded blocks, transposed without a copy."""
    name = f"rows-{uuid4().hex}"
    tasks = [Task((name, i, 0), _load_chunk, loader) for i, loader in enumerate(loaders)]
    graph = {task.key: task for task in tasks}
    return da.Array(graph, name, (tuple(sizes), (width,)), meta=np.empty((0, 0), dtype))


def _load_chunk(loader: Callable[[], Block]) -> Block:
    return loader().T
