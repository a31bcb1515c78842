"""Runs tasks and passes on Dask. Knows nothing of what they compute."""

import operator
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeVar
from uuid import uuid4

import dask.array as da
import dask.base
import dask.threaded
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from threadpoolctl import threadpool_limits

from clustering.arrays import Block
from clustering.stopping import watch

Item = TypeVar("Item")
Result = TypeVar("Result")

_FAN_IN = 8


class Work(NamedTuple):
    graph: dict[Any, Any]
    keys: list[Any]
    parts: dict[Any, int]  # the part of the input that a task is about


class Stored(NamedTuple):
    """A block that stays where the task for its `part` of the input left it."""

    fetch: Callable[[], Block]
    shape: tuple[int, ...]
    part: int


class Remote(Protocol):
    def compute(self, plan: Callable[[], Work]) -> list[Any]:
        """Each call of `plan` gives the same work under new keys."""

    def clear_shelves(self) -> None: ...


class Workers:
    """`threads` of this process, or else whichever scheduler Dask is configured to use.

    With a `cluster`, the passes run there. Work on the sample is small, and stays here.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads
        self.cluster: Remote | None = None
        self.passes = 0  # over all rows, so far
        self._stored: dict[str, Sequence[Stored]] = {}

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return self._compute(_mapping(function, items))

    def read(self, function: Callable[[Item], Result], parts: Sequence[Item]) -> list[Result]:
        """A pass over the input files, with one task for each of their `parts`."""
        return self._pass(partial(_mapping, function, parts))

    def rows(self, blocks: Sequence[Stored], dtype: Any) -> da.Array:
        """The Dask array (n, d + 1) of `blocks`."""
        rows = _array(blocks, lambda key, block: Task(key, _chunk, block.fetch), dtype)
        self._stored[rows.name] = blocks
        return rows

    def reduce(
        self,
        rows: da.Array,
        summarize: Callable[[Block, int], Result],
        merge: Callable[[Result, Result], Result] = operator.add,
    ) -> Result:
        """A pass over `rows` (n, d + 1). `summarize` gets a block and its first row's position.

        The tree of merges has a fixed shape, so the result's bits do not depend on who does what.
        """
        stored = self._stored.get(rows.name, ())
        result: Result = self._pass(partial(_reduction, rows, stored, summarize, merge))[0]
        return result

    def _pass(self, plan: Callable[[], Work]) -> list[Any]:
        self.passes += 1
        return self.cluster.compute(plan) if self.cluster else self._compute(plan())

    def _compute(self, work: Work) -> list[Any]:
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
    """The workers are the threads. BLAS's own would compete with them, and change sums' bits."""
    limit: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limit


def dask_rows(blocks: Sequence[Block], dtype: Any) -> da.Array:
    """The Dask array (n, d + 1) whose chunks are the `blocks`, transposed without a copy."""
    return _array(blocks, lambda key, block: DataNode(key, block.T), dtype)


def _array(blocks: Sequence[Any], node: Callable[[Any, Any], Any], dtype: Any) -> da.Array:
    name = f"rows-{uuid4().hex}"
    graph = {(name, i, 0): node((name, i, 0), block) for i, block in enumerate(blocks)}
    chunks = tuple(block.shape[1] for block in blocks), blocks[0].shape[:1]
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), dtype))


def _mapping(function: Callable[[Item], Any], items: Iterable[Item]) -> Work:
    name = f"map-{uuid4().hex}"
    graph = {(name, i): Task((name, i), function, item) for i, item in enumerate(items)}
    return Work(graph, list(graph), {key: key[1] for key in graph})


def _reduction(
    rows: da.Array,
    stored: Sequence[Stored],
    summarize: Callable[[Block, int], Result],
    merge: Callable[[Result, Result], Result],
) -> Work:
    name, starts = uuid4().hex, np.cumsum((0, *rows.chunks[0])).tolist()
    # A stored block is fetched within the task that needs it, so Dask never has one to move.
    graph: dict[Any, Any] = {} if stored else dict(rows.__dask_graph__())
    chunks: list[Any] = [Task(None, _chunk, block.fetch) for block in stored] or [
        TaskRef((rows.name, i, 0)) for i in range(rows.numblocks[0])
    ]
    level = [
        Task((f"summarize-{name}", i), _on_block, summarize, chunk, starts[i])
        for i, chunk in enumerate(chunks)
    ]
    parts = {task.key: block.part for task, block in zip(level, stored, strict=False)}
    while True:
        graph.update((task.key, task) for task in level)
        if len(level) == 1:
            return Work(graph, [level[0].key], parts)
        refs = [task.ref() for task in level]
        level = [
            Task((f"merge-{name}", len(refs), i), _fold, merge, *refs[i : i + _FAN_IN])
            for i in range(0, len(refs), _FAN_IN)
        ]


def _chunk(fetch: Callable[[], Block]) -> Block:
    return fetch().T


def _on_block(summarize: Callable[[Block, int], Result], chunk: Block, start: int) -> Result:
    return summarize(np.ascontiguousarray(chunk.T), start)


def _fold(merge: Callable[[Result, Result], Result], *results: Result) -> Result:
    return reduce(merge, results)
