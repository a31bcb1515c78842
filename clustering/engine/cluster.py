"""Runs passes on Dask distributed. One worker holds the blocks of each part of the input."""

import logging
import ssl
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker, get_worker
from distributed.comm.core import CommClosedError

from clustering.engine.allowance import SMALLEST, Allowance, grant
from clustering.engine.block_store import BlockStore
from clustering.engine.cancel import stop_if_asked, watch
from clustering.engine.graphs import Leaf, Pass, even_runs
from clustering.engine.placement import place
from clustering.engine.progress import Meter, start_meter
from clustering.engine.roster import POLL, Roster
from clustering.engine.tree import ROOT
from clustering.engine.worker_checks import WorkerChecks
from clustering.engine.workers import single_threaded_blas
from clustering.errors import InputError, Unreachable

log = logging.getLogger(__name__)

_PATIENCE = 10  # seconds, for a scheduler to answer
_ATTEMPTS = 5  # at one pass
_PROGRESS = "clustering-progress"  # the topic of the events in which workers report their rows


class Cluster:
    """One run's connection to a Dask scheduler, whose workers may come and go."""

    def __init__(self, address: str, run: str, checks: WorkerChecks) -> None:
        self._address, self._run, self._checks = address, run, checks
        self._rows: dict[int, int] = {}  # in each part of the input
        self._holders: dict[int, str] = {}  # the worker that holds each part
        self._threads: dict[str, int] = {}  # of the workers among which the parts were shared
        self._meters: dict[str, Meter] = {}  # of the running attempt
        self._client = _connect(address)
        self._roster = Roster(self._client, address, checks, partial(_StoreActor, run))
        self._helper = ThreadPoolExecutor(1)

    def __enter__(self) -> "Cluster":
        try:
            with self._connected():
                self._checks.check_scheduler(self._client)
                self._client.subscribe_topic(_PROGRESS, self._count)
                self._roster.threads()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._client.close()  # which ends its tasks, and frees its block stores
        self._helper.shutdown(wait=False)

    def compute(self, work: Pass, unit: str, anew: bool) -> Any:
        """Run one pass. If a worker is lost or paused, share out its parts and start again.

        A pass that is `anew` reads the input, so it owes nothing to where earlier ones left blocks.
        """
        if anew:
            self._rows = {leaf.part: leaf.rows for leaf in work.leaves}
            self._holders, self._threads = {}, {}
        for _ in range(_ATTEMPTS):
            with self._connected():
                if (threads := self._roster.threads()) != self._threads:
                    self._holders = place(self._rows, threads, self._holders)
                    self._threads = threads
                if (subtrees := self._attempt(work, unit)) is not None:
                    return subtrees[ROOT]
            log.info("a worker was lost or paused, and the others take over its rows")
        raise ConnectionError(
            f"{self._address}: one pass lost a worker {_ATTEMPTS} times. See their logs; each "
            "needs about 500MB of memory, and 250MB more for each thread."
        )

    def clear_stores(self) -> None:
        with self._connected():
            self._client.run(_clear, self._run, on_error="ignore")

    def _count(self, event: tuple[float, Sequence[Any]]) -> None:
        _, (attempt, rows) = event
        if meter := self._meters.get(attempt):
            meter.add(rows)

    def _attempt(self, work: Pass, unit: str) -> dict[int, Any] | None:
        attempt, everyone, runs = uuid4().hex, list(self._threads), self._runs(work.leaves)
        self._meters = {attempt: (meter := start_meter(work.rows, unit))}
        summarize = partial(_watched, self._run, attempt, work.summarize)
        watched = replace(work, summarize=summarize, count=_Reporter(attempt))
        tasks, [key] = watched.split([run for _, run in runs])
        # Strictly so: a worker that stole a task would have to decode its rows again.
        holders = {task: [worker] for task, (worker, _) in zip(tasks, runs, strict=False)}
        layer = MaterializedLayer(tasks, {"workers": lambda task: holders.get(task, everyone)})
        graph = HighLevelGraph({"pass": layer}, {"pass": set()})
        [future] = self._client.get(graph, [key], sync=False)
        gathering = self._helper.submit(future.result)
        is_whole = partial(self._roster.still_has, everyone)
        while not wait([gathering], POLL).done:
            if not is_whole():
                break
        else:
            error = gathering.exception()
            # Dask gives a dead worker's task to its successor on the same port, which has no store.
            lost = error and (isinstance(error, KilledWorker) or not is_whole())
            if not lost:
                subtrees, self._meters = dict(gathering.result()), {}
                meter.add(meter.total - meter.done)  # the last rows were not reported
                return subtrees
        self._client.cancel(future)
        self._client.run(_abandon, self._run, attempt, on_error="ignore")
        return None

    def _runs(self, leaves: Sequence[Leaf]) -> list[tuple[str, list[Leaf]]]:
        """Return the leaves for each thread of each worker, in the order of the table."""
        held = defaultdict(list)
        for leaf in leaves:
            held[self._holders[leaf.part]].append(leaf)
        return [
            (worker, run)
            for worker, own in held.items()
            for run in even_runs(own, self._threads[worker])
        ]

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
        self.abandoned: set[str] = set()  # attempts at a pass
        _ACTORS[run] = self
        single_threaded_blas()


_ACTORS: WeakValueDictionary[str, _StoreActor] = WeakValueDictionary()


class _Reporter:
    """Sends the client a task's count of rows, seldom enough not to burden the scheduler."""

    def __init__(self, attempt: str) -> None:
        self._attempt, self._unsent = attempt, 0
        self._due: float | None = None  # by the worker's clock

    def __call__(self, rows: int) -> None:
        self._unsent += rows
        if self._due is None or time.monotonic() > self._due:
            get_worker().log_event(_PROGRESS, [self._attempt, self._unsent])
            self._unsent, self._due = 0, time.monotonic() + POLL


def _watched(run: str, attempt: str, summarize: Callable[..., Any], *arguments: Any) -> Any:
    """Summarize while the result is wanted. A task lasts a whole pass, and Dask cannot stop it."""
    watch(lambda: (actor := _ACTORS.get(run)) is None or attempt in actor.abandoned)
    try:
        stop_if_asked()
        grant(Allowance(SMALLEST, BlockStore.of(run).folder))
        return summarize(*arguments)
    finally:
        watch(None)
        grant(None)


def _abandon(run: str, attempt: str) -> None:
    _ACTORS[run].abandoned.add(attempt)


def _clear(run: str) -> None:
    BlockStore.of(run).clear()
