"""How far two models put the same rows together."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from clustering.arrays import Integers

Contingency = Counter[tuple[int, int]]  # rows, by their cluster in each model


def contingency(first: Integers, second: Integers) -> Contingency:
    pairs, rows = np.unique(first.astype(np.int64) << 32 | second, return_counts=True)
    return Counter({divmod(int(pair), 2**32): int(n) for pair, n in zip(pairs, rows, strict=True)})


def agreement(models: tuple[str, str], table: Contingency) -> dict[str, Any]:
    """Return the entry of metrics.json for two `models`, with the cells that have rows."""
    return {
        "models": models,
        "adjusted_rand_index": adjusted_rand_index(table),
        "cells": [[*clusters, rows] for clusters, rows in sorted(table.items())],
    }


def adjusted_rand_index(table: Contingency) -> float:
    """Return 1 for the same grouping and about 0 for chance (Hubert and Arabie, 1985)."""
    margins: tuple[Counter[int], Counter[int]] = Counter(), Counter()
    for (a, b), rows in table.items():
        margins[0][a] += rows
        margins[1][b] += rows
    first, second = (_pairs(margin.values()) for margin in margins)
    chance = first * second / max(_pairs([table.total()]), 1)
    room = (first + second) / 2 - chance
    return (_pairs(table.values()) - chance) / room if room else 1.0


def _pairs(sizes: Iterable[int]) -> int:
    return sum(size * (size - 1) // 2 for size in sizes)
