"""Runs passes on Dask distributed. One worker holds the blocks of each part of the input."""

import heapq
import logging
import ssl
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

import dask.config
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, get_worker
from distributed.comm.core import CommClosedError

from clustering.engine.block_store import BlockStore
from clustering.engine.graphs import Work
from clustering.engine.worker_checks import WorkerChecks
from clustering.engine.workers import single_threaded_blas
from clustering.errors import InputError, Unreachable

log = logging.getLogger(__name__)

_PATIENCE = 10  # seconds, for a scheduler to answer
_WORKER_WAIT = "5 minutes"  # for a first worker, unless Dask's setting below says otherwise
_WORKER_WAIT_SETTING = "distributed.scheduler.no-workers-timeout"
_POLL = 0.5  # seconds
_ATTEMPTS = 5  # at one pass


class Cluster:
    """One run's connection to a Dask scheduler, whose workers may come and go."""

    def __init__(self, address: str, run: str, checks: WorkerChecks) -> None:
        self._address, self._run, self._checks = address, run, checks
        self._actors: dict[str, Any] = {}  # each worker's `_StoreActor`
        self._holders: dict[int, str] = {}  # the worker that holds each part
        self._had_workers = False
        self._client = _connect(address)
        self._helper = ThreadPoolExecutor(1)

    def __enter__(self) -> "Cluster":
        try:
            with self._connected():
                self._checks.check_scheduler(self._client)
                self._workers()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._client.close()  # which ends its tasks, and frees its block stores
        self._helper.shutdown(wait=False)

    def compute(self, plan: Callable[[int], Work]) -> list[Any]:
        """Run one pass. If a worker is lost, share out its parts and start the pass again."""
        for _ in range(_ATTEMPTS):
            with self._connected():
                threads = self._workers()
                if (results := self._attempt(plan(sum(threads.values())), threads)) is not None:
                    return results
            log.info("a worker was lost, and the others take over its rows")
        raise ConnectionError(
            f"{self._address}: one pass lost a worker {_ATTEMPTS} times. See their logs; each "
            "needs about 500MB of memory, and 250MB more for each thread."
        )

    def clear_stores(self) -> None:
        with self._connected():
            self._client.run(_clear, self._run, on_error="ignore")

    def _attempt(self, work: Work, threads: dict[str, int]) -> list[Any] | None:
        self._assign(set(work.parts.values()), threads)
        # Strictly so: a worker that stole a task would have to decode its rows again.
        holders = {key: [self._holders[part]] for key, part in work.parts.items()}
        everyone = list(threads)
        layer = MaterializedLayer(work.graph, {"workers": lambda key: holders.get(key, everyone)})
        graph = HighLevelGraph({"pass": layer}, {"pass": set()})
        futures = self._client.get(graph, work.keys, sync=False)
        gathering = self._helper.submit(self._client.gather, futures)
        while not wait([gathering], _POLL).done:
            if not threads.keys() <= self._client.nthreads().keys():
                self._client.cancel(futures)
                return None
        if isinstance(gathering.exception(), KilledWorker):
            return None
        return list(gathering.result())

    def _assign(self, parts: set[int], threads: dict[str, int]) -> None:
        """Give each of `parts` that no living worker holds to the one with the least to do."""
        self._holders = {part: at for part, at in self._holders.items() if at in threads}
        held = Counter(self._holders.values())
        loads = sorted(((held[worker] + 1) / count, worker) for worker, count in threads.items())
        for part in sorted(parts - self._holders.keys()):
            load, worker = loads[0]
            heapq.heapreplace(loads, (load + 1 / threads[worker], worker))
            self._holders[part] = worker

    def _workers(self) -> dict[str, int]:
        """Return each worker's number of threads. New workers are checked, and get a store."""
        threads = self._client.nthreads() or self._wait_for_workers()
        self._had_workers = True
        self._actors = {
            worker: actor for worker, actor in self._actors.items() if worker in threads
        }
        if new := [worker for worker in threads if worker not in self._actors]:
            self._checks.check_workers(self._client, new)
            actors = [
                self._client.submit(
                    _StoreActor, self._run, actor=True, workers=[worker], pure=False
                )
                for worker in new
            ]
            while not all(actor.done() for actor in actors):
                if not set(new) <= self._client.nthreads().keys():
                    return self._workers()
                time.sleep(0.05)
            self._client.gather(actors)
            self._actors |= dict(zip(new, actors, strict=True))
        return dict(threads)

    def _wait_for_workers(self) -> dict[str, int]:
        seconds = parse_timedelta(dask.config.get(_WORKER_WAIT_SETTING, None) or _WORKER_WAIT)
        log.info("%s has no workers; waiting up to %g s for one", self._address, seconds)
        deadline = time.monotonic() + seconds
        # An adaptive cluster starts a worker only when a task is waiting.
        demand = self._client.submit(int, pure=False)
        while time.monotonic() < deadline:
            time.sleep(_POLL)
            if threads := self._client.nthreads():
                demand.release()
                return dict(threads)
        if self._had_workers:
            raise ConnectionError(
                f"{self._address}: every worker was lost, and no other came in {seconds:g} s. "
                "See their logs, start new ones, and run the job again."
            )
        raise Unreachable(
            f"{self._address}: this scheduler has no workers after {seconds:g} s. Start some, as "
            f"with dask worker {self._address}, or raise Dask's {_WORKER_WAIT_SETTING}."
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except (Exception, CancelledError) as error:
            # A call may meet the closed connection before the client does.
            lost = isinstance(error, CommClosedError) or self._client.status != "running"
            if isinstance(error, InputError) or not lost:
                raise
            raise ConnectionError(
                f"{self._address}: the scheduler was lost. Start it, and run the job again."
            ) from error


def _connect(address: str) -> Client:
    """Connect to the scheduler, with the certificates in Dask's own configuration."""
    certificates = (
        "ca-file, client.cert and client.key under distributed.comm.tls in Dask's settings"
    )
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except TypeError as error:  # which is how Dask says that it has no certificates
        raise InputError(f"{address}: TLS needs certificates. Set {certificates}.") from error
    except (FileNotFoundError, PermissionError, ssl.SSLError) as error:
        raise InputError(
            f"{address}: the TLS certificates cannot be used ({error}). Check {certificates}."
        ) from error
    except (OSError, ValueError, RuntimeError) as error:
        also = f" If it runs, check {certificates}." if address.startswith("tls://") else ""
        raise Unreachable(
            f"{address}: no Dask scheduler answers here. Start one, or correct --scheduler.{also}"
        ) from error


class _StoreActor:
    """Owns a worker's block store. Dask never moves an actor, and drops it with its client."""

    def __init__(self, run: str) -> None:
        self._store = BlockStore(run, get_worker().local_directory)
        single_threaded_blas()


def _clear(run: str) -> None:
    BlockStore.of(run).clear()
