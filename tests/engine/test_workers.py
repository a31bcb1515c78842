import itertools
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest

from clustering.engine.graphs import Pass, Stored, dask_rows, even_runs, stored_rows
from clustering.engine.placement import place
from clustering.engine.tree import ROOT
from clustering.engine.workers import Workers


def one_row_blocks(parts):
    return stored_rows([Stored(lambda: np.ones((2, 1)), (2, 1), part) for part in parts], float)


@pytest.mark.parametrize("blocks", [1, 8, 9, 64, 65, 500, 513, 1200])
def test_a_pass_merges_every_block_once_and_in_order(blocks):
    rows = dask_rows([np.full((2, 3), float(i)) for i in range(blocks)], float)
    for array in (rows, rows + 0):
        found = Workers(3).reduce(array, lambda block, start: [(block[0, 0], start)])
        assert found == [(i, 3 * i) for i in range(blocks)]


def test_the_tree_of_merges_is_the_same_whoever_does_which_blocks():
    rows = one_row_blocks(np.repeat([0, 1, 4, 5, 9], [1, 30, 7, 2, 13]).tolist())
    pass_ = rows, lambda block, start: start, lambda a, b: (a, b)
    trees = {Workers(threads).reduce(*pass_) for threads in (1, 7, 64)}
    with ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=pool):
        trees.add(Workers().reduce(*pass_))
    work = Pass.over_blocks(*pass_)
    for runs in (even_runs(work.leaves, 20), [work.leaves[i::3] for i in (2, 0, 1)]):
        trees.add(dask.get(*work.split(runs))[0][ROOT])
    assert len(trees) == 1


def test_the_tasks_of_a_pass_grow_with_the_threads_and_not_with_the_rows():
    def tasks(blocks, threads):
        work = Pass.over_blocks(one_row_blocks(range(blocks)), len, max)
        return len(work.split(even_runs(work.leaves, threads)).graph)

    assert tasks(200, 8) == tasks(5000, 8) == 8 + 1
    assert tasks(200, 100) == tasks(5000, 100) == 100 + 13 + 2 + 1


def test_a_pass_holds_few_summaries_at_once():
    class Summary:
        def __init__(self, *_):
            alive.add(self)
            counts.append(len(alive))

    alive, counts = weakref.WeakSet(), []
    Workers(1).reduce(one_row_blocks(range(256)), Summary, Summary)
    Workers(1).read_and_merge(Summary, range(256), Summary)
    assert max(counts) <= 8 + 2


def test_a_failure_ends_the_pass_in_every_thread():
    calls = itertools.count()

    def summarize(block, start):
        return 1 / next(calls)

    with pytest.raises(ZeroDivisionError):
        Workers(2).reduce(one_row_blocks(range(5000)), summarize)
    assert next(calls) < 5000


def test_workers_get_rows_by_their_threads_and_only_a_newcomers_share_moves():
    rows = dict(enumerate(np.random.default_rng(0).integers(1, 100, 600).tolist()))

    def shares(holders):
        held = {at: sum(rows[part] for part in rows if holders[part] == at) for at in "abc"}
        return [count / sum(rows.values()) for count in held.values()]

    pair = place(rows, {"a": 1, "b": 3}, {})
    three = place(rows, {"a": 1, "b": 3, "c": 1}, pair)
    left = place(rows, {"a": 1, "c": 1}, three)
    assert shares(pair) == pytest.approx([1 / 4, 3 / 4, 0], abs=0.01)
    assert shares(three) == pytest.approx([1 / 5, 3 / 5, 1 / 5], abs=0.01)
    assert shares(left) == pytest.approx([1 / 2, 0, 1 / 2], abs=0.01)
    assert {three[part] for part in rows if three[part] != pair[part]} == {"c"}
    assert {three[part] for part in rows if three[part] != left[part]} == {"b"}
