"""Seeded tables of overlapping blobs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.arrays import Floats

_PART_ROWS = 1_000_000


def blob_parts(rows: int, features: int, k: int) -> Iterator[Floats]:
    """Float32 groups of unit spread, whose centres are about four spreads apart at any width."""
    random = np.random.default_rng(0)
    centers = (random.standard_normal((k, features)) * (8 / features) ** 0.5).astype(np.float32)
    for start in range(0, rows, _PART_ROWS):
        size = min(_PART_ROWS, rows - start)
        noise = random.standard_normal((size, features), dtype=np.float32)
        yield centers[random.integers(k, size=size)] + noise


def blobs(rows: int, features: int, k: int) -> Floats:
    return np.concatenate(list(blob_parts(rows, features, k)))


def write_blobs(folder: Path, rows: int, features: int, k: int) -> None:
    folder.mkdir(parents=True)
    for i, part in enumerate(blob_parts(rows, features, k)):
        table = pa.table({f"x{j}": part[:, j] for j in range(features)})
        pq.write_table(table, folder / f"part-{i:04}.parquet")
