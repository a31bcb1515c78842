"""One job on threads and on one-thread Dask workers, and what a pass costs there."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

from benchmarks.markdown import ratio, row, table
from benchmarks.measuring import Command, Size, Timed, timed
from benchmarks.tables import blobs, stored_blobs
from clustering import Job, arrays, run

_BLOCK_ROWS, _BLOCKS_A_FILE = 64, 4  # a file of a million rows has a few blocks, too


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
        counters = time.perf_counter(), tasks, loopback.bytes_sent, busy, time.thread_time()
        self.readings.append((*counters, record.args[1]))


@contextmanager
def _metered(client: Client) -> Iterator[list[tuple[float, ...]]]:
    passes, meter = logging.getLogger("clustering.fitting.passes"), Meter(client)
    passes.setLevel(logging.DEBUG)
    passes.addHandler(meter)
    yield meter.readings
    passes.removeHandler(meter)


@contextmanager
def _workers(count: int) -> Iterator[Client]:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=folder,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def _row(where: str, job: Job) -> Timed:
    took, metrics = found = timed(lambda: run(job).metrics)
    row(where, f"{took:.1f}", metrics["passes"], Command(took, 0, metrics).stages)
    return found


def cluster(size: Size) -> None:
    rows = int(50_000_000 * size.jobs)
    with stored_blobs(50_000) as small, stored_blobs(rows) as large, _workers(2) as client:

        def job(data: Path, address: str | None) -> Job:
            out = tempfile.mkdtemp(dir=data.parent)
            return Job(data=data, out=out, k="2..8", workers=2, scheduler=address)

        for address in (None, client.scheduler.address):
            run(job(small, address))
        table(f"{rows:,} x 16, K 2..8", "seconds", "passes", "seconds by stage")
        threaded = _row("two threads", job(large, None))
        with _metered(client) as counters:
            spread = _row("two workers", job(large, client.scheduler.address))
        assert spread.result["models"] == threaded.result["models"]

    table("fits in the pass", "seconds", "tasks", "MB sent", "seconds of the scheduler")
    readings = np.array(counters)
    for fits, (seconds, tasks, sent, busy, *_) in zip(
        readings[:, -1], np.diff(readings, axis=0), strict=False
    ):
        if tasks:  # a pass over the sample stays in this process
            row(int(fits), f"{seconds:.1f}", int(tasks), f"{sent / 1e6:.1f}", f"{busy:.2f}")
    ratio("The time of two workers over that of two threads", spread.seconds / threaded.seconds)


def scheduler(size: Size) -> None:
    """What a pass costs beside its work. Tiny blocks stand in for those of a large table."""
    table("workers", "blocks", "tasks", "MB sent", "the scheduler's CPU, ms", "the command's, ms")
    for workers in (2, 4):
        with _workers(workers) as client:
            for blocks in (max(int(count * size.kernels), 16) for count in (200, 2000)):
                _, tasks, sent, *busy, _ = _costs_of_a_pass(client, blocks)
                times = (f"{seconds * 1e3:.0f}" for seconds in busy)
                row(workers, f"{blocks:,}", int(tasks), f"{sent / 1e6:.2f}", *times)


def _costs_of_a_pass(client: Client, blocks: int) -> np.ndarray:
    """Return the median step of each of the `Meter`'s readings."""
    rows = pd.DataFrame(blobs(blocks * _BLOCK_ROWS, 16, 8)).add_prefix("x")
    cells = dict.fromkeys(("_FEWEST_CELLS", "_MOST_CELLS"), 17 * _BLOCK_ROWS)
    keys = {"k": 12, "restarts": 1, "tol": 0, "max_iter": 5, "scheduler": client.scheduler.address}
    with tempfile.TemporaryDirectory() as folder, patch.multiple(arrays, **cells):
        (data := Path(folder, "data")).mkdir()
        for file, part in rows.groupby(rows.index // (_BLOCK_ROWS * _BLOCKS_A_FILE)):
            part.to_parquet(data / f"part-{file:04}.parquet", index=False)
        with _metered(client) as counters:
            run(Job(data=data, out=Path(folder, "out"), **keys))
    return np.median(np.diff(counters, axis=0), axis=0)
