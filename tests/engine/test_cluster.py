"""A real scheduler and worker processes on loopback."""

import os
import shutil
import threading
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dask import config
from deltalake import write_deltalake
from distributed import Client, LocalCluster, Security, Status
from upath import UPath

from clustering import InputError, ScoreJob, arrays, run
from clustering.engine import cluster, roster
from clustering.fitting import passes
from clustering.inputs.frames import FrameCopy
from tests.processes import ROOT, assert_same_bits, eventually, found, free_port, started
from tests.reference import blobs

LIMIT = 700 * 10**6  # a worker's memory


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("dask"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    with ExitStack() as stack:

        def start(line, name, **environment):
            return stack.enter_context(started(f"dask {line}", log=home / name, **environment))

        def hire(name, how="--no-nanny", **environment):
            options = f"--nthreads 1 {how} --memory-limit {LIMIT} --local-directory {home / name}"
            line = f"worker {address} {local} {options} --name {name}"
            workers[name] = start(line, f"{name}.log", **environment)
            eventually(lambda: statuses().get(name) == "running")

        def fire(name):
            process = psutil.Process(workers.pop(name).pid)
            for each in (process, *process.children(True)):  # a nanny has its worker
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            eventually(lambda: name not in statuses())
            shutil.rmtree(home / name, ignore_errors=True)

        def statuses():
            return {w["name"]: w["status"] for w in client.scheduler_info(-1)["workers"].values()}

        start(f"scheduler --port {port} {local}", "scheduler.log")
        workers, client = (
            {},
            stack.enter_context(Client(address, timeout=120, set_as_default=False)),
        )
        yield SimpleNamespace(
            address=address,
            home=home,
            client=client,
            workers=workers,
            hire=hire,
            fire=fire,
            statuses=statuses,
        )


@pytest.fixture
def pair(dask):
    for name in {"a", "b"} - dask.workers.keys():
        dask.hire(name)
    return dask


def at_pass(monkeypatch, act):
    monkeypatch.setattr(passes.log, "debug", lambda message, number, *_: act(number))


def spilled(dask):
    return {file: file.stat().st_mtime_ns for file in found(dask.home, "**/*.block")}


def test_a_scheduler_that_is_absent_or_has_no_workers_is_a_clear_error(
    dask, write, command, monkeypatch
):
    monkeypatch.setattr(cluster, "_PATIENCE", 2)
    monkeypatch.setattr(roster, "_WORKER_WAIT", "1s")
    write(blobs()[0])
    for name in list(dask.workers):
        dask.fire(name)
    for address, words in {
        f"tcp://127.0.0.1:{free_port()}": "no Dask scheduler answers",
        "nonsense://": "no Dask scheduler answers",
        dask.address: "has no workers",
    }.items():
        result = command("run table.parquet --scheduler", address)
        assert (result.status, words in result.err, "scan took" in result.err) == (2, True, False)


def test_a_delta_table_gives_the_bits_of_threads(pair, fit):
    frame = pd.DataFrame(blobs(600)[0], columns=list("abc")).assign(month=np.arange(600) % 3)
    write_deltalake("lake", frame, partition_by=["month"])
    write_deltalake("lake", frame.assign(d=frame.a), mode="append", schema_mode="merge")
    keys = {"k": 3, "where": "a > -9 and month > 0", "restarts": 1}
    assert_same_bits(fit("lake", scheduler=pair.address, **keys), fit("lake", **keys))


def test_a_frame_reaches_workers_that_cannot_see_the_scratch_folder(pair, fit, monkeypatch):
    frame, keys = pd.DataFrame(blobs(600)[0], columns=list("abc")), {"k": 3, "restarts": 1}
    on_threads, copied_to = fit(dd.from_pandas(frame, npartitions=3), **keys), FrameCopy.copied_to

    def moved(copy, folder):
        shared = copied_to(copy, folder)
        for path in copy.paths:
            path.unlink()
        return shared

    monkeypatch.setattr(FrameCopy, "copied_to", moved)
    with Client(pair.address):
        held = dd.from_pandas(frame, npartitions=3).persist()
        assert_same_bits(fit(held, scheduler=pair.address, **keys), on_threads)


def test_text_mixtures_and_scoring_give_the_bits_of_threads(pair, fit):
    frame = pd.DataFrame(blobs(150_000, spread=3)[0], columns=list("abc")).assign(id=range(150_000))
    frame.to_csv("table.csv", index=False)
    keys = {"k": "3,4", "model": ["kmeans", "gmm"], "where": "a > -9", "restarts": 2}
    remote = fit("table.csv", scheduler=pair.address, **keys)
    assert_same_bits(remote, fit("table.csv", **keys))
    scored = run(
        ScoreJob(fitted=remote.path, data="table.csv", where="a > -9", scheduler=pair.address)
    )
    assert scored.labels("gmm").equals(remote.labels("gmm"))


def test_workers_report_their_rows(pair, write, fit, monkeypatch):
    reported, count = [], cluster.Cluster._count

    def recorded(self, event):
        reported.append(event[1][1])
        count(self, event)

    monkeypatch.setattr(cluster.Cluster, "_count", recorded)
    fit(write(blobs(300)[0]), k=2, restarts=1, scheduler=pair.address)
    assert set(reported) == {300}  # each pass has one block


def test_bad_rows_that_a_worker_meets_are_the_users_error(pair, write, fit):
    with pytest.raises(InputError, match='row 2: column "x" is null'):
        fit(write(x=[1.0, None, 3.0, 4.0]), k=2, missing="error", scheduler=pair.address)


def test_rows_beyond_the_workers_memory_stay_put_and_outlast_a_killed_worker(
    pair, fit, monkeypatch
):
    Path("lake").mkdir()
    part = blobs(500_000, 32, spread=0.5)[0].astype("f4")
    table = pa.table({f"x{j}": x for j, x in enumerate(part.T)})
    pq.write_table(
        table, "lake/0.parquet", use_dictionary=False, compression="none", row_group_size=125_000
    )
    for i in range(1, 12):
        Path(f"lake/{i}.parquet").hardlink_to("lake/0.parquet")
    keys = {"k": 4, "restarts": 1, "tol": 0, "max_iter": 4}
    threaded, seen = fit("lake", **keys), []

    def moved():
        sent = pair.client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
        return sum(sent.values())

    def watch(number):
        if len(seen) == 4:  # a worker is about to die, and could not be asked
            return
        seen.append(
            ({file: (time, file.stat().st_size) for file, time in spilled(pair).items()}, moved())
        )
        if len(seen) == 4:
            worker = pair.workers.pop("b")
            threading.Timer(0.1, worker.kill).start()

    at_pass(monkeypatch, watch)
    assert_same_bits(fit("lake", scheduler=pair.address, **keys), threaded)
    (blocks, before), (same_blocks, after) = seen[0], seen[3]
    assert blocks == same_blocks and sum(size for _, size in blocks.values()) > LIMIT
    assert {file.relative_to(pair.home).parts[0] for file in blocks} == {"a", "b"}
    assert after - before < 10**6
    assert not found(pair.home / "a", "**/*.block")
    shutil.rmtree(pair.home / "b")


def test_a_worker_that_joins_takes_its_share_and_a_pass_has_a_task_for_each(pair, fit, monkeypatch):
    monkeypatch.setattr(arrays, "_FEWEST_CELLS", 400)
    monkeypatch.setattr(arrays, "_MOST_CELLS", 400)
    table = pa.table(dict(zip("abc", blobs(36_000, spread=3)[0].T, strict=True)))
    pq.write_table(table, "table.parquet", row_group_size=300)
    keys = {"k": 4, "restarts": 1, "tol": 0, "max_iter": 3}
    threaded, seen = fit(**keys), []

    def watch(number):
        tasks = pair.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        seen.append(
            (tasks, Counter(file.relative_to(pair.home).parts[0] for file in spilled(pair)))
        )
        if len(seen) == 2:
            pair.hire("c")

    at_pass(monkeypatch, watch)
    try:
        assert_same_bits(fit(scheduler=pair.address, **keys), threaded)
    finally:
        pair.fire("c")
    tasks, blocks = zip(*seen, strict=True)
    assert (blocks[1], blocks[2]["c"]) == ({"a": 180, "b": 180}, 120)
    assert (tasks[1] - tasks[0], tasks[3] - tasks[2]) == (2 + 1, 3 + 1)


def test_a_worker_that_its_nanny_restarts_on_the_same_port_gets_its_share_again(
    pair, write, fit, monkeypatch
):
    monkeypatch.setattr(arrays, "_FEWEST_CELLS", 400)
    pq.write_table(pq.read_table(write(blobs(3000)[0])), "table.parquet", row_group_size=200)
    keys, port = {"k": 4, "restarts": 1, "tol": 0, "max_iter": 3, "search": "full"}, free_port()
    threaded, address, blocks = fit(**keys), f"tcp://127.0.0.1:{port}", []

    def pid():
        return pair.client.run(os.getpid, workers=[address], on_error="ignore").get(address)

    def restart_once(number):
        if not blocks:
            psutil.Process(first := pid()).kill()
            eventually(lambda: pid() not in (None, first))
            eventually(lambda: pair.statuses().get("n") == "running")
        blocks.append(set(found(pair.home / "n", "**/*.block")))

    pair.hire("n", f"--nanny --worker-port {port}")
    at_pass(monkeypatch, restart_once)
    try:
        assert_same_bits(fit(scheduler=pair.address, **keys), threaded)
    finally:
        pair.fire("n")
    assert blocks[-1] - blocks[0]


@pytest.fixture
def pause(pair, monkeypatch):
    """Pauses workers by name, as Dask does with those that are short of memory."""
    monkeypatch.setattr(roster, "_PAUSE_WAIT", 0.1)

    def set_paused(names, dask_worker):
        paused = dask_worker.name in names
        dask_worker.memory_manager.memory_pause_fraction = False if paused else 0.8
        dask_worker.status = Status.paused if paused else Status.running

    def pause(*names):
        pair.client.run(set_paused, names)
        eventually(lambda: {n for n, now in pair.statuses().items() if now == "paused"} == {*names})

    yield pause
    pause()


@pytest.mark.parametrize("early", [True, False], ids=["before the run", "during it"])
def test_the_others_take_over_from_a_paused_worker(pair, pause, write, fit, monkeypatch, early):
    monkeypatch.setattr(arrays, "_FEWEST_CELLS", 400)
    pq.write_table(pq.read_table(write(blobs(3000)[0])), "table.parquet", row_group_size=200)
    keys, seen = {"k": 4, "restarts": 1, "tol": 0, "max_iter": 3, "search": "full"}, []
    threaded = fit(**keys)
    pause(*["b"] * early)
    at_pass(monkeypatch, lambda number: seen.append(pause("b")))
    assert_same_bits(fit(scheduler=pair.address, **keys), threaded)
    assert seen


def test_a_cluster_whose_workers_all_stay_paused_is_named(pair, pause, write, command):
    pause("a", "b")
    with config.set({"distributed.scheduler.no-workers-timeout": "1s"}):
        result = command(f"run {write(blobs()[0])} --scheduler", pair.address)
    assert (result.status, "every worker has been paused" in result.err) == (1, True)


def test_workers_drop_the_blocks_of_a_client_that_was_killed(pair, write):
    write(np.random.default_rng(0).normal(size=(300_000, 4)))
    with started("clustering run table.parquet --k 9 --tol 0 --scheduler", pair.address):
        eventually(lambda: found(pair.home, "**/clustering-scratch-*/*.block"))
    eventually(lambda: not found(pair.home, "**/clustering-scratch-*"))


def test_a_worker_with_other_code_is_refused(pair, write, fit, tmp_path):
    shutil.copytree(ROOT / "clustering", "other/clustering")
    Path("other/clustering/extra.py").write_text("MORE = 1\n")
    pair.hire("other", PYTHONPATH=str(tmp_path / "other"))
    try:
        with pytest.raises(InputError, match=r"Worker tcp.* has version .* Install the same"):
            fit(write(blobs()[0]), scheduler=pair.address)
    finally:
        pair.fire("other")


def test_workers_must_see_the_same_data_and_output(pair, write, fit):
    private = UPath("memory://private")  # each process has its own
    (private / "table.parquet").write_bytes(Path(write(blobs()[0])).read_bytes())
    with pytest.raises(InputError, match="does not see the same data at memory:"):
        fit(str(private / "table.parquet"), scheduler=pair.address)
    with pytest.raises(InputError, match="cannot write to the same output folder"):
        fit(out=str(private / "out"), scheduler=pair.address)


def test_a_lost_scheduler_ends_the_command_in_one_line(write):
    write(np.random.default_rng(0).normal(size=(300_000, 4)))
    local, port = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0", free_port()
    address = f"tcp://127.0.0.1:{port}"
    with (
        started(f"dask scheduler --port {port} {local}") as scheduler,
        started(f"dask worker {address} {local} --no-nanny --local-directory worker") as worker,
    ):
        eventually(lambda: "Registered to" in worker.said())
        with started(f"clustering run table.parquet --k 9 --tol 0 --scheduler {address}") as job:
            eventually(lambda: "search took" in job.said())
            scheduler.kill()
            assert job.wait(120) == 1
    assert "the scheduler was lost" in job.said().splitlines()[-1]
    assert "Traceback" not in job.said()


def local_cluster(**options):
    return LocalCluster(
        host="127.0.0.1",
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory="workers",
        **options,
    )


def test_losing_every_worker_is_not_bad_input(pair, write, command, monkeypatch):
    at_pass(monkeypatch, lambda number: [pair.fire(name) for name in list(pair.workers)])
    write(blobs(40_000)[0])
    with config.set({"distributed.scheduler.no-workers-timeout": "1s"}):
        result = command("run table.parquet --k 3 --restarts 1 --scheduler", pair.address)
    assert (result.status, "every worker was lost" in result.err.splitlines()[-1]) == (1, True)


def test_an_adaptive_cluster_at_zero_is_waited_for_over_tls(write, command):
    line = f"run {write(blobs()[0])} --k 3 --restarts 1 --scheduler"
    keys = Security.temporary()
    with local_cluster(n_workers=0, protocol="tls://", security=keys) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="200ms")

        def run_with(ca_file):
            client = {"cert": keys.tls_client_cert, "key": keys.tls_client_key}
            tls = {"distributed.comm.tls.ca-file": ca_file, "distributed.comm.tls.client": client}
            with config.set(tls):
                return command(line, adaptive.scheduler_address)

        for ca_file in (None, "absent.pem", Security.temporary().tls_ca_file):
            result = run_with(ca_file)
            assert (result.status, "distributed.comm.tls" in result.err) == (2, True)
        result = run_with(keys.tls_ca_file)
        assert (result.status, "has no workers; waiting" in result.err) == (0, True)
