"""SuperKMeans' defaults, from a list column in Parquet files to exact labels.

Usage: super_kmeans_job.py DATA K OUT. It writes centers.npy and labels.parquet.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from superkmeans import SuperKMeans


def read_into(file: Path, rows: np.ndarray) -> None:
    for batch in pq.ParquetFile(file).iter_batches(4096):
        rows[: len(batch)] = batch["vector"].flatten().to_numpy().reshape(len(batch), -1)
        rows = rows[len(batch) :]


if __name__ == "__main__":
    data, k, out = Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
    times, files = [time.perf_counter()], sorted(data.glob("*.parquet"))
    width = pq.read_schema(files[0]).field("vector").type.list_size
    ends = np.cumsum([pq.read_metadata(file).num_rows for file in files])
    rows = np.empty((ends[-1], width), np.float32)
    # In small batches and a file to each core, since reading the table whole is much slower.
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        list(pool.map(read_into, files, np.split(rows, ends[:-1])))
    times.append(time.perf_counter())
    means = SuperKMeans(k, width)
    centers = means.train(rows)
    times.append(time.perf_counter())
    pq.write_table(pa.table({"cluster": means.assign(rows, centers)}), out / "labels.parquet")
    times.append(time.perf_counter())
    np.save(out / "centers.npy", centers)
    print(json.dumps({"seconds": dict(zip(("read", "fit", "label"), np.diff(times), strict=True))}))
