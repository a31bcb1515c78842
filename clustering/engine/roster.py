"""Keeps track of the Dask workers that can take a run's tasks, as they come, go and pause."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client

from clustering.engine.worker_checks import WorkerChecks
from clustering.errors import Unreachable

log = logging.getLogger(__name__)

POLL = 0.5  # seconds
_WORKER_WAIT = "5 minutes"  # for a first worker, unless Dask's setting below says otherwise
_WORKER_WAIT_SETTING = "distributed.scheduler.no-workers-timeout"
_PAUSE_WAIT = 5  # seconds; most pauses end as soon as the last task has freed its memory


class Roster:
    """The workers of one run. Each has passed the `checks`, and holds an `actor`.

    An address does not identify a worker, since a nanny may start another on the same port. Its
    actor does, because that dies with it.
    """

    def __init__(
        self, client: Client, address: str, checks: WorkerChecks, actor: Callable[[], object]
    ) -> None:
        self._client, self._address, self._checks, self._actor = client, address, checks, actor
        self._actors: dict[str, Any] = {}  # futures, by worker
        self._idle_since: dict[str, float] = {}  # of paused workers that run nothing
        self._had_workers = False

    def threads(self) -> dict[str, int]:
        """Return each usable worker's number of threads. Take on new ones, or wait for a first."""
        while True:
            threads = self._usable() or self._wait_for_workers()
            self._had_workers = True
            new = [worker for worker in threads if worker not in self._actors]
            if not new or self._take_on(new):
                return threads

    def still_has(self, workers: Iterable[str]) -> bool:
        """Tell whether all these workers are usable, and the processes that they were."""
        return set(workers) <= self._usable().keys() & self._actors.keys()

    def _usable(self) -> dict[str, int]:
        """Ask the scheduler for the workers that start tasks, or soon will. Forget lost actors.

        Dask pauses a worker that is short of memory: it ends its tasks, but starts no other.
        """
        holders = self._client.who_has(list(self._actors.values()))
        self._actors = {w: actor for w, actor in self._actors.items() if holders.get(actor.key)}
        workers, now = self._workers(), time.monotonic()
        self._idle_since = {
            worker: self._idle_since.get(worker, now)
            for worker, about in workers.items()
            if about["status"] != "running" and not _is_busy(about)
        }
        return {
            worker: about["nthreads"]
            for worker, about in workers.items()
            if about["status"] == "running"
            or (worker in self._actors and now - self._idle_since.get(worker, now) < _PAUSE_WAIT)
        }

    def _workers(self) -> Mapping[str, Any]:
        about = self._client.scheduler_info(-1)
        return about["workers"] if about else {}  # a lost scheduler fails the next call

    def _take_on(self, new: list[str]) -> bool:
        """Check the `new` workers and give each its actor. Return False if one drops out."""
        self._checks.check_workers(self._client, new)
        actors = {
            worker: self._client.submit(self._actor, actor=True, workers=[worker], pure=False)
            for worker in new
        }
        while True:
            done = all(actor.done() for actor in actors.values())
            if not actors.keys() <= self._usable().keys():
                self._actors |= {w: a for w, a in actors.items() if a.status == "finished"}
                return False
            if done:
                self._client.gather(list(actors.values()))
                self._actors |= actors
                return True
            time.sleep(0.05)

    def _wait_for_workers(self) -> dict[str, int]:
        seconds = parse_timedelta(dask.config.get(_WORKER_WAIT_SETTING, None) or _WORKER_WAIT)
        lack = "only paused workers" if self._has_paused() else "no workers"
        log.info("%s has %s; waiting up to %g s for one", self._address, lack, seconds)
        deadline = time.monotonic() + seconds
        # An adaptive cluster starts a worker only when a task is waiting.
        demand = self._client.submit(int, pure=False)
        while time.monotonic() < deadline:
            time.sleep(POLL)
            if threads := self._usable():
                demand.release()
                return threads
        if self._has_paused():
            raise ConnectionError(
                f"{self._address}: every worker has been paused for {seconds:g} s, as Dask does "
                "when one is short of memory. Restart them, or raise their --memory-limit."
            )
        if self._had_workers:
            raise ConnectionError(
                f"{self._address}: every worker was lost, and no other came in {seconds:g} s. "
                "See their logs, start new ones, and run the job again."
            )
        raise Unreachable(
            f"{self._address}: this scheduler has no workers after {seconds:g} s. Start some, as "
            f"with dask worker {self._address}, or raise Dask's {_WORKER_WAIT_SETTING}."
        )

    def _has_paused(self) -> bool:
        return any(about["status"] == "paused" for about in self._workers().values())


def _is_busy(worker: Mapping[str, Any]) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))
