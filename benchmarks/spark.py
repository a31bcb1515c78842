"""The sweep beside Spark's, from Parquet to labels. It needs Java and the group `spark`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler

from benchmarks.jobs import SWEEP, job_row, jobs_table, run_job
from benchmarks.kmeans import error
from benchmarks.markdown import ratio, row
from benchmarks.measuring import Size, watched
from benchmarks.tables import stored_blobs


def spark(size: Size) -> None:
    """Ours has 10 restarts for each K. Spark has no restarts, so it makes one start."""
    with stored_blobs(n := int(2_000_000 * size.jobs)) as data:
        jobs_table(f"{n:,} x 16, K 2..12")
        ours = job_row("ours", run_job(data, *SWEEP))
        script = Path(__file__).with_name("spark_job.py")
        theirs = watched(sys.executable, "-P", script, data, data.with_name("labels"))
        row("Spark", f"{theirs.seconds:.1f}", f"{theirs.metrics['peak']:,.0f}", "", theirs.stages)
        rows = StandardScaler().fit_transform(pd.read_parquet(data))
    errors = [
        entry["objective"] / error(rows, np.array(theirs.metrics["centers"][str(entry["k"])]))
        for entry in ours.metrics["models"]["kmeans"]["sweep"]
    ]
    print(f"\nOur error over Spark's, by K: {', '.join(f'{each:.4f}' for each in errors)}")
    ratio("Our speed over Spark's", theirs.seconds / ours.seconds)
