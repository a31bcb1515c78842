"""Dask graphs for maps and for passes over blocks."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef

from clustering.arrays import Block
from clustering.engine.cancel import stop_if_asked

_STORED = "stored-"
_MOST_BLOCKS = 8  # in one task
_SMALL = 2**22  # cells, at which a task's overhead costs more than an idle thread
_MERGE_LEVELS = 3  # in one task


class Work(NamedTuple):
    """A Dask graph, and the keys of its results."""

    graph: dict[Any, Any]
    keys: list[Any]
    parts: dict[Any, int]  # the part of the input that a task is about


@dataclass(frozen=True)
class Stored:
    """A block that stays where the task for its `part` of the input left it."""

    fetch: Callable[[], Block]
    shape: tuple[int, ...]
    part: int = 0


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


def mapping(function: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Work:
    """Return a graph with one task for each item."""
    name = f"map-{uuid4().hex}"
    graph = {(name, i): Task((name, i), function, item) for i, item in enumerate(items)}
    return Work(graph, list(graph), {key: key[1] for key in graph})


def reduction(
    rows: da.Array,
    summarize: Callable[[Block, int], Any],
    merge: Callable[[Any, Any], Any],
    threads: int,
) -> Work:
    """Return the graph of a pass, which summarizes each block and merges the summaries.

    The merges form a binary tree whose shape the table alone decides, so the result has the same
    bits everywhere. `threads` only decides how the tree is cut into tasks.
    """
    name, starts = f"pass-{uuid4().hex}", [0, *accumulate(rows.chunks[0])]
    source, keys = rows.__dask_graph__(), [(rows.name, i, 0) for i in range(len(starts) - 1)]
    work = Work({}, [(name, 0, len(keys))], {})
    if is_stored(rows):  # fetched within the task that needs it, so Dask never has one to move
        blocks = [source[key].args[0] for key in keys]
        parts, tasks = [block.part for block in blocks], threads * (1 if rows.size < _SMALL else 4)
        most = min(_MOST_BLOCKS, math.ceil(len(keys) / tasks))
    else:
        blocks, parts, most = list(map(TaskRef, keys)), list(range(len(keys))), 1
        work.graph.update(source)

    def branch(first: int, end: int, depth: int) -> Task | TaskRef:
        key, low, high = (name, first, end), parts[first], parts[end - 1]
        if low == high and end - first <= most:
            task = Task(key, _fold, summarize, merge, starts[first:end], *blocks[first:end])
            work.parts.update({key: low} if is_stored(rows) else {})
        else:
            cut = (first + end) // 2 if low == high else bisect_left(parts, (low + high + 1) // 2)
            task = Task(key, merge, branch(first, cut, depth + 1), branch(cut, end, depth + 1))
            if depth % _MERGE_LEVELS:
                return task
        work.graph[key] = task
        return TaskRef(key)

    branch(0, len(keys), 0)
    return work


def _chunk(block: Stored) -> Block:
    return block.fetch().T


def _fold(
    summarize: Callable[[Block, int], Any],
    merge: Callable[[Any, Any], Any],
    starts: list[int],
    *blocks: Stored | Block,
) -> Any:
    if half := len(blocks) // 2:
        return merge(
            _fold(summarize, merge, starts[:half], *blocks[:half]),
            _fold(summarize, merge, starts[half:], *blocks[half:]),
        )
    stop_if_asked()
    [block] = blocks
    held = block.fetch() if isinstance(block, Stored) else np.ascontiguousarray(block.T)
    return summarize(np.asarray(held), starts[0])
