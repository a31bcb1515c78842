"""Where the rows of the largest earlier segments went, as the page shows it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

_MOST_SEGMENTS, _MOST_DESTINATIONS = 24, 4
_NOTABLE = 0.005  # of a segment's rows


@dataclass(frozen=True)
class Move:
    cluster: int  # of the previous run
    name: str
    rows: int
    destinations: list[tuple[int, float]]  # the clusters that took most, each with its share
    elsewhere: float  # the share that went to all others


@dataclass(frozen=True)
class Moves:
    stayed: float  # the share of all rows whose id is the same
    shown: list[Move]


def describe_moves(table: pa.Table) -> Moves:
    """Sum up moves.parquet, which is sorted by earlier cluster and then by falling rows."""
    before, after, rows = (table[key].to_numpy() for key in ("previous_cluster", "cluster", "rows"))
    clusters, firsts, counts = np.unique(before, return_index=True, return_counts=True)
    sizes, shown = np.add.reduceat(rows, firsts), []
    for c in np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS]):
        own = firsts[c] + np.arange(min(counts[c], _MOST_DESTINATIONS))
        own = own[rows[own] >= min(_NOTABLE * sizes[c], rows[own[0]])]
        shown.append(
            Move(
                int(clusters[c]),
                table["previous_segment"][firsts[c]].as_py(),
                int(sizes[c]),
                list(zip(after[own].tolist(), (rows[own] / sizes[c]).tolist(), strict=True)),
                float(1 - rows[own].sum() / sizes[c]),
            )
        )
    return Moves(float(rows[before == after].sum() / max(rows.sum(), 1)), shown)
