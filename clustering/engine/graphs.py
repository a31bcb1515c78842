"""Dask graphs for maps and for passes. A pass has a task for each thread, however many its rows."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef

from clustering.arrays import Block
from clustering.engine.cancel import stop_if_asked
from clustering.engine.progress import Count, counted
from clustering.engine.tree import Subtrees, leaf_nodes

_STORED = "stored-"
_FAN_IN = 8  # results that one task merges
_READ_AHEAD = 4  # blocks

Merge = Callable[[Any, Any], Any]


class Work(NamedTuple):
    """A Dask graph, and the keys of its results."""

    graph: dict[Any, Any]
    keys: list[Any]


@dataclass(frozen=True)
class Stored:
    """A block that stays where the task for its `part` of the input left it."""

    fetch: Callable[[], Block]
    shape: tuple[int, ...]
    part: int = 0
    prefetch: Callable[[], None] | None = None  # starts to read it from disk, and returns at once


def stored_rows(blocks: Sequence[Stored], dtype: Any) -> da.Array:
    """Return the Dask array (n, d + 1) whose chunks are the `blocks`, transposed without a copy."""
    name = _STORED + uuid4().hex
    graph = {(name, i, 0): Task((name, i, 0), _chunk, block) for i, block in enumerate(blocks)}
    chunks = tuple(block.shape[1] for block in blocks), blocks[0].shape[:1]
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), dtype))


def dask_rows(blocks: Sequence[Block], dtype: Any) -> da.Array:
    return stored_rows([Stored(partial(np.asarray, block), block.shape) for block in blocks], dtype)


def is_stored(rows: da.Array) -> bool:
    """Tell whether `rows` are stored blocks, and so surely the same in every pass."""
    return bool(rows.name.startswith(_STORED))


def mapping(function: Callable[[Any], Any], items: Iterable[Any]) -> Work:
    """Return a graph with one task for each item."""
    name = f"map-{uuid4().hex}"
    graph = {(name, i): Task((name, i), function, item) for i, item in enumerate(items)}
    return Work(graph, list(graph))


class Leaf(NamedTuple):
    """One step of a pass: a block, or a whole part of the input."""

    node: int  # in the tree of merges
    part: int
    rows: int
    arguments: tuple[Any, ...]


def _uncounted(rows: int) -> None:
    pass


@dataclass(frozen=True)
class Pass:
    """Calls `summarize` with each leaf's arguments, and merges the results in the fixed tree.

    The first result of each of its graphs holds the whole pass's summary under the key `ROOT`.
    """

    summarize: Callable[..., Any]
    merge: Merge
    leaves: Sequence[Leaf]
    count: Count = _uncounted  # is told of rows as they are done, in the process that does them

    @classmethod
    def over_parts(
        cls, parts: Sequence[Any], summarize: Callable[[Any], Any], merge: Merge
    ) -> "Pass":
        """Return a pass over `parts` of the input, which count by their `rows` if they have any."""
        nodes = leaf_nodes(range(len(parts)))
        leaves = [
            Leaf(node, i, getattr(part, "rows", 1), (part,))
            for i, (node, part) in enumerate(zip(nodes, parts, strict=True))
        ]
        return cls(summarize, merge, leaves)

    @classmethod
    def over_blocks(
        cls, rows: da.Array, summarize: Callable[[Block, int], Any], merge: Merge
    ) -> "Pass":
        """Return a pass over stored `rows`. Its tasks fetch the blocks, so Dask never moves one."""
        source, starts = rows.__dask_graph__(), accumulate(rows.chunks[0], initial=0)
        blocks = [source[rows.name, i, 0].args[0] for i in range(rows.numblocks[0])]
        nodes = leaf_nodes([block.part for block in blocks])
        ahead = [block.prefetch for block in blocks[_READ_AHEAD:]] + [None] * _READ_AHEAD
        leaves = [
            Leaf(node, block.part, block.shape[1], (block.fetch, start, prefetch))
            for node, block, start, prefetch in zip(nodes, blocks, starts, ahead, strict=False)
        ]
        return cls(partial(_summarize_stored, summarize), merge, leaves)

    @property
    def rows(self) -> int:
        return sum(leaf.rows for leaf in self.leaves)

    def shared(self, threads: int) -> Work:
        """Return a graph for `threads` of one process, each of which takes the next leaf in turn.

        They finish together, read the disk in order, and hold few summaries between them.
        """
        queue, subtrees = deque(self.leaves), Subtrees(self.merge)
        return mapping(partial(_drain, self, queue), [subtrees] * min(threads, len(queue)))

    def split(self, runs: Sequence[Sequence[Leaf]]) -> Work:
        """Return a graph for any scheduler. It begins with a task for each of `runs`, in order."""
        passes = [replace(self, leaves=run) for run in runs]
        return _merged(mapping(_fold, passes), self.merge)


def even_runs(leaves: Sequence[Leaf], count: int) -> list[list[Leaf]]:
    """Cut `leaves` into at most `count` runs with about equally many rows."""
    runs: list[list[Leaf]] = [[] for _ in range(count)]
    total = sum(leaf.rows for leaf in leaves)
    for leaf, end in zip(leaves, accumulate(leaf.rows for leaf in leaves), strict=True):
        runs[(2 * end - leaf.rows) * count // (2 * total)].append(leaf)
    return [run for run in runs if run]


def over_chunks(rows: da.Array, summarize: Callable[[Block, int], Any], merge: Merge) -> Work:
    """Return the graph of a pass over any Dask array, with a task for each chunk that it makes."""
    name, nodes = f"pass-{uuid4().hex}", leaf_nodes(range(rows.numblocks[0]))
    starts = accumulate(rows.chunks[0], initial=0)
    tasks = {
        (name, i): Task((name, i), _summarize_chunk, summarize, TaskRef((rows.name, i, 0)), *place)
        for i, place in enumerate(zip(starts, nodes, strict=False))
    }
    return _merged(Work(dict(rows.__dask_graph__()) | tasks, list(tasks)), merge)


def _merged(work: Work, merge: Merge) -> Work:
    """Add the tasks that join the subtrees of `work`'s results into one."""
    name, (graph, keys) = f"merge-{uuid4().hex}", work
    while len(keys) > 1:
        groups = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
        keys = [(name, len(graph) + i) for i in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            graph[key] = Task(key, _join, merge, *map(TaskRef, group))
    return Work(graph, keys)


def _fold(run: Pass) -> dict[int, Any]:
    return _drain(run, deque(run.leaves), Subtrees(run.merge))


def _drain(work: Pass, queue: deque[Leaf], subtrees: Subtrees) -> dict[int, Any]:
    try:
        while leaf := _taken(queue):
            stop_if_asked()
            with counted(leaf.rows, work.count):
                subtrees.add(leaf.node, work.summarize(*leaf.arguments))
    finally:
        queue.clear()  # after a failure, the other threads stop too
    return subtrees.summaries


def _join(merge: Merge, *results: dict[int, Any]) -> dict[int, Any]:
    subtrees = Subtrees(merge)
    for result in results:
        for node, summary in result.items():
            subtrees.add(node, summary)
    return subtrees.summaries


def _taken(queue: deque[Leaf]) -> Leaf | None:
    with suppress(IndexError):
        return queue.popleft()
    return None


def _chunk(block: Stored) -> Block:
    return block.fetch().T


def _summarize_stored(
    summarize: Callable[[Block, int], Any],
    fetch: Callable[[], Block],
    start: int,
    prefetch: Callable[[], None] | None,
) -> Any:
    if prefetch:
        prefetch()
    return summarize(np.asarray(fetch()), start)


def _summarize_chunk(
    summarize: Callable[[Block, int], Any], chunk: Block, start: int, node: int
) -> dict[int, Any]:
    stop_if_asked()
    return {node: summarize(np.ascontiguousarray(chunk.T), start)}
