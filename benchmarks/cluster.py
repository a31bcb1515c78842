"""One job on two threads and on two one-thread Dask workers, and what a pass costs there."""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster

from benchmarks.markdown import row, table
from benchmarks.synthetic import write_blobs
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


def timed(where: str, job: Job) -> dict:
    began = time.perf_counter()
    metrics = run(job).metrics
    stages = ", ".join(
        f"{name} {took:.0f}" for name, took in metrics["seconds"].items() if took > 0.5
    )
    row(where, f"{time.perf_counter() - began:.1f}", metrics["passes"], stages)
    return metrics


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000_000)
    rows = parser.parse_args().rows
    logging.getLogger("clustering").addHandler(logging.NullHandler())
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=folder,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def job(data: str, scheduler: str | None) -> Job:
            places = {"data": Path(folder, data), "out": tempfile.mkdtemp(dir=folder)}
            return Job(k="2..8", workers=2, scheduler=scheduler, **places)

        write_blobs(Path(folder, "warm"), 50_000, 16, 8)
        write_blobs(Path(folder, "data"), rows, 16, 8)
        os.sync()
        for scheduler in (None, cluster.scheduler_address):
            run(job("warm", scheduler))
        table("on", "seconds", "passes", "seconds by stage")
        threaded = timed("two threads", job("data", None))
        passes, meter = logging.getLogger("clustering.fitting.passes"), Meter(client)
        passes.setLevel(logging.DEBUG)
        passes.addHandler(meter)
        assert (
            timed("two workers", job("data", cluster.scheduler_address))["models"]
            == threaded["models"]
        )

    table("fits in the pass", "seconds", "tasks", "MB sent", "seconds of the scheduler")
    readings = np.array(meter.readings)
    for fits, (seconds, tasks, sent, busy, _) in zip(
        readings[:, -1], np.diff(readings, axis=0), strict=False
    ):
        row(int(fits), f"{seconds:.1f}", int(tasks), f"{sent / 1e6:.1f}", f"{busy:.2f}")


if __name__ == "__main__":
    main()
