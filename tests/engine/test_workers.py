import numpy as np
import pytest

from clustering.engine.graphs import Stored, dask_rows, reduction, stored_rows
from clustering.engine.workers import Workers


@pytest.mark.parametrize("blocks", [1, 8, 9, 64, 65, 500, 513, 1200])
def test_a_pass_merges_every_block_once_and_in_order(blocks):
    rows = dask_rows([np.full((2, 3), float(i)) for i in range(blocks)], float)
    for array in (rows, rows + 0):
        found = Workers(3).reduce(array, lambda block, start: [(block[0, 0], start)])
        assert found == [(i, 3 * i) for i in range(blocks)]


def test_threads_change_the_tasks_but_not_the_tree_and_no_task_spans_two_parts():
    parts = np.repeat([0, 1, 4, 5, 9], [1, 30, 7, 2, 13]).tolist()
    rows = stored_rows([Stored(lambda: np.ones((2, 1)), (2, 1), part) for part in parts], float)
    pass_ = rows, lambda block, start: start, lambda a, b: (a, b)
    assert len({Workers(threads).reduce(*pass_) for threads in (1, 7, 64)}) == 1
    few, many = reduction(*pass_, 1), reduction(*pass_, 64)
    assert len(few.parts) < len(many.parts) == len(parts)
    assert all(set(parts[first:end]) == {part} for (_, first, end), part in few.parts.items())
