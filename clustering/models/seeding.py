"""Starting centres, drawn from rows."""

import math

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.seeding import draw_centers

_TRIES_TO_ADD = 12  # a few more centres are worth more care than a whole start


def draw_seeds(block: Block, k: int, init: str, random: np.random.Generator) -> Floats:
    """(k, d) distinct rows of `block`, by `k-means++` or at `random`, in proportion to weight."""
    draws = random.random((k, 2 + int(math.log(k))))
    return draw_centers(block, np.full(block.shape[1], np.inf), draws, init == "k-means++")


def draw_more(block: Block, squares: Floats, count: int, random: np.random.Generator) -> Floats:
    """(count, d) rows from where the squared distances `squares` (n,) are large."""
    return draw_centers(block, squares, random.random((count, _TRIES_TO_ADD)), True)
