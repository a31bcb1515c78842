"""One job on two threads and on two one-thread Dask workers, and what a pass costs there."""

import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster

from benchmarks.markdown import ratio, row, table
from benchmarks.measuring import Command, Size, Timed, timed
from benchmarks.tables import stored_blobs
from clustering import Job, run


class Meter(logging.Handler):
    """Reads the counters of the cluster and of the loopback interface as each pass begins."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client, self.readings = client, []

    def emit(self, record: logging.LogRecord) -> None:
        tasks, busy = self.client.run_on_scheduler(
            lambda dask_scheduler: (dask_scheduler.n_tasks, time.thread_time())
        )
        loopback = next(c for n, c in psutil.net_io_counters(True).items() if n.startswith("lo"))
        self.readings.append(
            (time.perf_counter(), tasks, loopback.bytes_sent, busy, record.args[1])
        )


def _row(where: str, job: Job) -> Timed:
    took, metrics = found = timed(lambda: run(job).metrics)
    row(where, f"{took:.1f}", metrics["passes"], Command(took, 0, metrics).stages)
    return found


def cluster(size: Size) -> None:
    rows = int(50_000_000 * size.jobs)
    with (
        stored_blobs(50_000) as small,
        stored_blobs(rows) as large,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=large.parent,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):

        def job(data: Path, scheduler: str | None) -> Job:
            out = tempfile.mkdtemp(dir=data.parent)
            return Job(data=data, out=out, k="2..8", workers=2, scheduler=scheduler)

        for scheduler in (None, local.scheduler_address):
            run(job(small, scheduler))
        table(f"{rows:,} x 16, K 2..8", "seconds", "passes", "seconds by stage")
        threaded = _row("two threads", job(large, None))
        passes, meter = logging.getLogger("clustering.fitting.passes"), Meter(client)
        passes.setLevel(logging.DEBUG)
        passes.addHandler(meter)
        spread = _row("two workers", job(large, local.scheduler_address))
        passes.removeHandler(meter)
        assert spread.result["models"] == threaded.result["models"]

    table("fits in the pass", "seconds", "tasks", "MB sent", "seconds of the scheduler")
    readings = np.array(meter.readings)
    for fits, (seconds, tasks, sent, busy, _) in zip(
        readings[:, -1], np.diff(readings, axis=0), strict=False
    ):
        row(int(fits), f"{seconds:.1f}", int(tasks), f"{sent / 1e6:.1f}", f"{busy:.2f}")
    ratio("The time of two workers over that of two threads", spread.seconds / threaded.seconds)
