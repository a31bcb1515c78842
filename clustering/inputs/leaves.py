"""Tells which of a Parquet file's leaves, its stored columns of plain values, make up a column."""

from collections import defaultdict

import pyarrow.parquet as pq


def column_leaves(file: pq.ParquetFile) -> dict[str, list[int]]:
    """Return the numbers of each column's leaves.

    A leaf's dotted path does not tell: `a.b` may be a column, or a field of the struct `a`.
    """
    leaves = defaultdict(list)
    for number, (column, *_) in enumerate(file.reader.column_paths):
        leaves[column].append(number)
    return dict(leaves)
