"""How far two models put the same rows together."""

import numpy as np

from clustering.arrays import Floats, Integers


def adjusted_rand_index(first: Integers, second: Integers, rows: Floats) -> float:
    """Return 1 for the same grouping and about 0 for chance (Hubert and Arabie, 1985).

    Each of the labels (n,) in `first` and `second` stands for so many `rows` (n,).
    """
    cells = first.astype(np.int64) * (int(second.max()) + 1) + second
    if cells.max() > len(cells):  # most cells are empty
        cells = np.unique(cells, return_inverse=True)[1]
    both, one, other, everyone = (
        float(sizes @ (sizes - 1))
        for sizes in (np.bincount(labels, rows) for labels in (cells, first, second, first * 0))
    )
    chance = one * other / max(everyone, 1)
    room = (one + other) / 2 - chance
    return (both - chance) / room if room else 1.0
