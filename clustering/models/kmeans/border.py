"""The rows near the borders between priced clusters: those that new prices may move."""

from functools import lru_cache

import numpy as np

from clustering.arrays import Block, Floats
from clustering.models.priority import Drawn

_FEWEST_ROWS, _ROWS, _ROWS_EACH = 2**11, 2**13, 64
_CELLS, _MOST_CELLS = 2**20, 2**26  # of the rows' features; and of those and their costs together
_ON_THE_BORDER = 0.01  # of a cluster's mean margin. Nearer rows are not drawn any more often


def border_rows(k: int, d: int) -> int:
    """Return how many rows are drawn for `k` clusters in `d` features."""
    wanted = max(_FEWEST_ROWS, min(_ROWS, _CELLS // d), _ROWS_EACH * k)
    return min(wanted, _MOST_CELLS // (k + 4 * d))


def draw_border(block: Block, labels: Floats, margins: Floats, k: int, most: int) -> Drawn:
    """Draw the `most` rows of `block`, each the likelier the less its margin over the next cluster.

    `margins` (n,) count against those of rows with the same `labels` (n,), so each cluster has its
    share of the rows that are drawn.
    """
    homes, margins = labels.astype(np.intp), np.clip(margins, 1e-12, 1e12)
    few = slice(None, None, max(len(homes) // (_ROWS_EACH * k), 1))
    usual = (np.bincount(homes[few], margins[few], k) + margins[few].mean()) / (
        np.bincount(homes[few], minlength=k) + 1
    )
    importance = block[-1] / (margins / usual.astype(block.dtype)[homes] + _ON_THE_BORDER)
    return Drawn(block, importance, importance / _draws(len(homes)), 0.0).top(most)


@lru_cache(maxsize=4)
def _draws(n: int) -> Floats:
    """Return the same `n` numbers from 0 to 1 in every pass, so that a fit can come to rest."""
    return 1 - np.random.default_rng(0).random(n, np.float32)
