import numpy as np
import pytest

from clustering.workers import Workers, dask_rows


@pytest.mark.parametrize("blocks", [1, 8, 9, 64, 65, 500, 513, 1200])
def test_a_pass_merges_every_block_once_and_in_order(blocks):
    rows = dask_rows([np.full((2, 3), float(i)) for i in range(blocks)], float)
    found = Workers(3).reduce(rows, lambda block, start: [(block[0, 0], start)])
    assert found == [(i, 3 * i) for i in range(blocks)]
