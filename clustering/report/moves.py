"""Where the rows of the largest earlier segments went: under a new model, or on a later day."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

ABSENT = -1  # stands for the cluster of a key that one of two days lacks
_MOST_SEGMENTS, _MOST_DESTINATIONS = 24, 4
_NOTABLE = 0.005  # of a segment's rows


@dataclass(frozen=True)
class Move:
    cluster: int  # the earlier one
    name: str
    rows: int
    destinations: list[tuple[int, float]]  # the clusters that took most, each with its share
    elsewhere: float  # the share that went to all others


@dataclass(frozen=True)
class Moves:
    stayed: float  # the share of all rows whose id is the same
    shown: list[Move]
    complete: bool  # whether every earlier cluster is shown


def describe_moves(table: pa.Table, names: Mapping[int, str]) -> Moves:
    """Sum up moves.parquet or migration.parquet. `names` are those of the earlier clusters."""
    keys = "previous_cluster", "cluster", "rows"
    cells = np.array([table[key].fill_null(ABSENT).to_numpy() for key in keys])
    before, after, rows = cells[:, np.lexsort((-cells[2], cells[0]))]
    clusters, firsts, counts = np.unique(before, return_index=True, return_counts=True)
    sizes, shown = np.add.reduceat(rows, firsts), []
    for c in np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS]):
        own = firsts[c] + np.arange(min(counts[c], _MOST_DESTINATIONS))
        own = own[rows[own] >= min(_NOTABLE * sizes[c], rows[own[0]])]
        shown.append(
            Move(
                int(clusters[c]),
                names.get(clusters[c], ""),
                int(sizes[c]),
                list(zip(after[own].tolist(), (rows[own] / sizes[c]).tolist(), strict=True)),
                float(1 - rows[own].sum() / sizes[c]),
            )
        )
    shown.sort(key=lambda move: move.cluster == ABSENT)
    stayed = float(rows[before == after].sum() / max(rows.sum(), 1))
    return Moves(stayed, shown, len(shown) == len(clusters))
