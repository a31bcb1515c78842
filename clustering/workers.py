"""Runs tasks and passes on Dask. Knows nothing of what they compute."""

import operator
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import dask.array as da
import dask.base
import dask.threaded
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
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
                Task((f"merge-{name}", len(refs), i), _fold, merge, *refs[i : i + _FAN_IN])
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


@dataclass(frozen=True)
class Spilled:
    """A float32 block in a file."""

    path: Path
    shape: tuple[int, ...]

    def chunk(self) -> Block:
        # Mapped pages count as resident, so each task maps its block anew and then lets it go.
        # The mode is copy-on-write, since a read-only array would need its own compiled kernels.
        return np.memmap(self.path, np.float32, "c", shape=self.shape).T


def dask_rows(blocks: Sequence[Block | Spilled], dtype: Any) -> da.Array:
    """The Dask array (n, d + 1) whose chunks are the `blocks`, transposed without a copy."""
    name = f"rows-{uuid4().hex}"
    nodes = [
        Task((name, i, 0), block.chunk)
        if isinstance(block, Spilled)
        else DataNode((name, i, 0), block.T)
        for i, block in enumerate(blocks)
    ]
    chunks = tuple(block.shape[1] for block in blocks), blocks[0].shape[:1]
    return da.Array({node.key: node for node in nodes}, name, chunks, meta=np.empty((0, 0), dtype))
