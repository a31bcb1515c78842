"""How far two models put the same rows together."""

from collections import Counter
from typing import Any

import numpy as np

from clustering.arrays import Floats, Integers

Contingency = Counter[tuple[int, int]]  # rows, by their cluster in each model


def agreement(models: tuple[str, str], table: Contingency) -> dict[str, Any]:
    """Return the entry of metrics.json for two `models`, with the cells that have rows."""
    cells = [[*clusters, rows] for clusters, rows in sorted(table.items())]
    index = adjusted_rand_index(*np.array(cells).T)
    return {"models": models, "adjusted_rand_index": index, "cells": cells}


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
