"""The peak memory of every model on wide tables, beside the `--memory` that it was given."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.jobs import SMALL, job_row, jobs_table
from benchmarks.measuring import Size, command, watched
from benchmarks.tables import blobs, stored_blobs, stored_notes, stored_vectors

_MODELS = "kmeans", "gmm", "kmedoids", "hierarchical", "merged", "auto"
_QUERY_JOB = """
import json, sys, duckdb
from clustering import Job, run

columns = ", ".join(f"range % 8 * 5 + random() AS x{j}" for j in range(16))
database = duckdb.connect(config={"memory_limit": "100MB"})
database.execute("SET enable_progress_bar = false")
query = database.sql(f"SELECT range AS id, {columns} FROM range({sys.argv[1]})")
print(json.dumps(run(Job(data=query, k=8, memory="1GB", out=sys.argv[2])).metrics))
"""


def budget(size: Size) -> None:
    """At the full size, each table has more rows than the budget holds."""
    jobs_table("K 8, under `--memory 1GB`")
    for name, stored, models in _tables(size):
        with stored as data:
            for model in models:
                out = "--out", data.with_name(model), "--no-prefect"
                job = command("run", data, "--model", model, "--k", 8, *out, *SMALL)
                job_row(f"{name}, `{model}`", job)
            out = "--out", data.with_name("scores"), "--no-prefect"
            job_row(f"{name}, scoring", command("score", data.with_name("gmm"), data, *out, *SMALL))
    with stored_notes(blobs(n := int(1_000_000 * size.jobs), 2, 8)) as data:
        for key, column in product(("keep", "describe"), ("letter", "template")):
            out = "--out", data.with_name(f"{key}-{column}"), "--no-prefect"
            job = command("run", data, f"--{key}", column, "--k", 8, *out, *SMALL)
            job_row(f"{n:,} texts of 4 KB, `--{key} {column}`", job)
    _query(int(20_000_000 * size.jobs))


def _query(rows: int) -> None:
    with TemporaryDirectory() as out:
        job = watched(sys.executable, "-c", _QUERY_JOB, rows, out)
    job_row(f"a DuckDB query of {rows:,} x 16", job)


def _tables(size: Size) -> Iterator[tuple[str, AbstractContextManager[Path], tuple[str, ...]]]:
    for rows, d, models in ((1_250_000, 300, _MODELS[:2]), (300_000, 1000, _MODELS)):
        yield f"{(n := int(rows * size.jobs)):,} x {d:,}", stored_blobs(n, d), models
    n = int(200_000 * size.jobs)
    yield f"{n:,} lists of 1,536", stored_vectors(blobs(n, 1536, 8)), _MODELS
