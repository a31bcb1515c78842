"""The time to read each form of input, beside pyarrow's own streaming readers."""

import tempfile
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from benchmarks.markdown import row, table
from benchmarks.measuring import Size, alternated
from benchmarks.tables import blobs
from clustering import Job
from clustering.stages.scan import open_source
from clustering.stages.workspace import Workspace


def ours(data: Path) -> None:
    """From the path to float64 columns, with the conversion of text."""
    job = Job(data=data)
    with Workspace(job) as space:
        source = open_source(job, sorted(data.iterdir()), {}, space)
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


def reading(size: Size) -> None:
    rows = pa.table({f"x{j}": x for j, x in enumerate(blobs(int(2e6 * size.jobs), 16, 8).T)})
    table("input", "pyarrow, s", "ours, s", "speed")
    for name, write, suffix, each in (
        ("one Parquet file", pq.write_table, "parquet", len(rows)),
        ("Parquet files of 200 rows", pq.write_table, "parquet", 200),
        ("one CSV file", csv.write_csv, "csv", len(rows)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            for start in range(0, len(rows), each):
                write(rows[start : start + each], f"{folder}/{start:010}.{suffix}")
            readers = [partial(read, Path(folder)) for read in (arrows, ours)]
            theirs, mine = (side.seconds for side in alternated(readers, min(size.repeats, 3)))
        row(name, f"{theirs:.2f}", f"{mine:.2f}", f"{theirs / mine:.2f}")
