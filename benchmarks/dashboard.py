"""Writing one day to a job's `table`, beside deltalake's writer streaming the same rows."""

import json
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
from deltalake import write_deltalake

from benchmarks.markdown import row, table
from benchmarks.measuring import Size, timed, watched
from benchmarks.tables import stored_blobs
from clustering import Job, run
from clustering.results.output.table import LabelTable
from clustering.results.stored.run import Run


def dashboard(size: Size) -> None:
    table("writing a day", "ours, s", "peak, MB", "write_deltalake, s", "peak, MB")
    with stored_blobs(n := int(20_000_000 * size.jobs), features=4) as data:
        labelled = run(Job(data=data, k=8, out=data.with_name("out"))).path
        sides = (
            watched(sys.executable, "-m", __name__, side, labelled, data.with_name(side))
            for side in _WRITERS
        )
        row(f"{n:,} rows", *(f"{side.metrics['seconds']:.1f} | {side.peak:,.0f}" for side in sides))


def _ours(labelled: Run, place: str) -> None:
    LabelTable(place).replace_day(labelled)


def _theirs(labelled: Run, place: str) -> None:
    date, names = labelled.metrics["date"], pa.array(labelled.models["kmeans"].names)

    def extended(batch: pa.RecordBatch) -> pa.RecordBatch:
        for name, value in {"date": date, "run": labelled.path.name, "model": "kmeans"}.items():
            batch = batch.append_column(name, pa.repeat(value, len(batch)))
        return batch.append_column("segment", names.take(batch["cluster"]))

    labels = ds.dataset(labelled.path / "kmeans/labels")
    schema = extended(labels.head(1).to_batches()[0]).schema
    batches = labels.to_batches(batch_readahead=1, fragment_readahead=1)
    rows = pa.RecordBatchReader.from_batches(schema, map(extended, batches))
    write_deltalake(
        place, rows, mode="overwrite", partition_by="date", predicate=f"date = '{date}'"
    )


_WRITERS = {"ours": _ours, "theirs": _theirs}

if __name__ == "__main__":
    side, folder, place = sys.argv[1:]
    print(json.dumps({"seconds": timed(lambda: _WRITERS[side](Run(Path(folder)), place)).seconds}))
