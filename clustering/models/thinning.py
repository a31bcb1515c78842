"""Subsamples a weighted block, for work that is too slow on the whole sample."""

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block, Integers


def thinned(
    block: Block, groups: Integers | None, rows: int, each: int, random: np.random.Generator
) -> tuple[Block, NDArray[np.bool_]]:
    """Keep about `rows` rows of `block`, but `each` of any of the `groups` (n,) that has them.

    Returns them with weights that keep their sums unbiased, and which rows (n,) they are.
    """
    n = block.shape[1]
    sizes = np.full(n, n) if groups is None else np.bincount(groups)[groups]
    chance = np.clip(each / sizes, min(rows / n, 1), 1)
    taken = random.random(n) < chance
    kept = np.ascontiguousarray(block[:, taken])
    kept[-1] /= chance[taken]
    return kept, taken
