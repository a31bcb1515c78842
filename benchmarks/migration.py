"""Counting who moved: a day of scoring with an earlier day in its `table`, and one without."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.jobs import SMALL
from benchmarks.markdown import row, table
from benchmarks.measuring import Size, command
from clustering import Job, run

_GROUP, _K = 2**17, 8


def migration(size: Size) -> None:
    """A tenth of the keys move, and a hundredth leave. The counts are checked."""
    n = int(100_000_000 * size.jobs)
    table(f"{n:,} keys, `--memory 1GB`", "first day, s", "peak, MB", "next day, s", "peak, MB")
    for name, as_text in (("integers", False), ("texts of 36 characters", True)):
        with TemporaryDirectory() as folder:
            model = run(Job(data=_day(Path(folder), 10_000, 0, as_text), k=_K, out=f"{folder}/fit"))
            flags = "--out", f"{folder}/out", "--table", f"{folder}/table", "--no-prefect", *SMALL
            jobs = [
                command("score", model.path, _day(Path(folder), n, day, as_text), *flags, *date)
                for day, date in enumerate((("--date", "2026-03-01"), ("--date", "2026-03-02")))
            ]
        found, both = jobs[1].metrics["models"]["kmeans"]["migration"], range(n // 100, n)
        expected = {"moved": (n + 9) // 10 - (both[0] + 9) // 10, "departed": n - len(both)}
        assert expected.items() <= found.items(), found
        row(name, *(f"{job.seconds:.1f} | {job.peak:,.0f}" for job in jobs))


def _day(folder: Path, n: int, day: int, as_text: bool) -> Path:
    """Write n customers, whose ids are in no order, and whose `x` gives their cluster."""
    path, first = folder / "day.parquet", day * (n // 100)
    schema = pa.schema({"customer_id": pa.string() if as_text else pa.int64(), "x": pa.float32()})
    with pq.ParquetWriter(path, schema, use_dictionary=["x"]) as writer:
        for start in range(first, first + n, _GROUP):
            numbers = np.arange(start, min(start + _GROUP, first + n))
            ids = pa.array(numbers * 2_654_435_761 % 2**48)  # odd, so no two are the same
            ids = pc.utf8_lpad(ids.cast(pa.string()), 36, "c") if as_text else ids
            x = (numbers + day * (numbers % 10 == 0)) % _K + numbers % 7 / 100
            writer.write_table(pa.table([ids, x.astype(np.float32)], schema=schema))
    return path
