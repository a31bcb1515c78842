"""The time to read each form of input, beside pyarrow's own streaming readers."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from benchmarks.markdown import row, table
from benchmarks.synthetic import blobs
from clustering import Job, stages
from clustering.workspace import Workspace


def ours(data: Path) -> None:
    """From the path to float64 columns, with the conversion of text."""
    job = Job(data=data)
    with Workspace(job) as space:
        source = stages.scan(job, sorted(data.iterdir()), {}, space)
        decoder = source.decoder
        space.workers.read(
            lambda span: [decoder.decode(batch).counts for batch in span.read(decoder.names)],
            source.table.spans(source.columns.width),
        )


def arrows(data: Path) -> None:
    for file in sorted(data.iterdir()):
        for _ in (
            csv.open_csv(file) if file.suffix == ".csv" else pq.ParquetFile(file).iter_batches()
        ):
            pass


def seconds(read: Callable[[], None]) -> float:
    began = time.perf_counter()
    read()
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    rows = pa.table({f"x{j}": x for j, x in enumerate(blobs(parser.parse_args().rows, 16, 8).T)})
    table("input", "pyarrow, s", "ours, s", "speed")
    for name, write, suffix, size in (
        ("one Parquet file", pq.write_table, "parquet", len(rows)),
        ("Parquet files of 200 rows", pq.write_table, "parquet", 200),
        ("one CSV file", csv.write_csv, "csv", len(rows)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            for start in range(0, len(rows), size):
                write(rows[start : start + size], f"{folder}/{start:010}.{suffix}")
            readers = [partial(read, Path(folder)) for read in (arrows, ours)]
            rounds = [[seconds(read) for read in readers] for _ in range(3)]
        theirs, mine = map(median, zip(*rounds, strict=True))
        row(name, f"{theirs:.2f}", f"{mine:.2f}", f"{theirs / mine:.2f}")


if __name__ == "__main__":
    main()
