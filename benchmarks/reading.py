"""The time to read each form of input, beside pyarrow's own streaming readers."""

import os
import tempfile
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq
from deltalake import write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from benchmarks.markdown import row, table
from benchmarks.measuring import Size, alternated
from benchmarks.tables import blobs
from clustering import Job
from clustering.inputs.files import find_files
from clustering.stages.scan import open_source
from clustering.stages.workspace import Workspace


def ours(data: Path) -> None:
    """From the path to float64 columns, with the conversion of text."""
    job = Job(data=data)
    with Workspace(job) as space:
        files = list(find_files(job.data, Path(job.out), space.warn))
        source = open_source(job, files, {}, space)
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


def write_delta(folder: Path, pieces: list[pa.Table]) -> Path:
    for piece in pieces:
        write_deltalake(folder / "table", piece, mode="append")
    return folder / "table"


def write_iceberg(folder: Path, pieces: list[pa.Table]) -> Path:
    with SqlCatalog("lake", uri="sqlite:///:memory:", warehouse=folder.as_uri()) as catalog:
        catalog.create_namespace("db")
        lake = catalog.create_table("db.table", pieces[0].schema)
        for piece in pieces:
            lake.append(piece)
    return folder / "db" / "table"


def lakes(rows: pa.Table, size: Size) -> None:
    """Lake tables, with a commit for each file, beside the same files in a plain folder."""
    table("table", "files", "plain folder, s", "table, s", "time")
    for name, write in (("Delta", write_delta), ("Iceberg", write_iceberg)):
        for count in (4, 4 + int(60 * size.jobs)):
            each = -(-len(rows) // count)
            with tempfile.TemporaryDirectory() as folder:
                pieces = [rows[start : start + each] for start in range(0, len(rows), each)]
                lake, plain = write(Path(folder), pieces), Path(folder, "plain")
                plain.mkdir()
                for file in (*lake.glob("*.parquet"), *lake.glob("data/*.parquet")):
                    os.link(file, plain / file.name)
                readers = [partial(ours, data) for data in (plain, lake)]
                bare, mine = (side.seconds for side in alternated(readers, size.repeats))
            row(name, str(len(pieces)), f"{bare:.2f}", f"{mine:.2f}", f"{mine / bare:.2f}")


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
    lakes(rows, size)
