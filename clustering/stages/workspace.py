"""Where a run computes: its workers, its block store and its memory budget."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from uuid import uuid4

from dask.system import CPU_COUNT

from clustering.engine.allowance import Allowance
from clustering.engine.block_store import BlockStore
from clustering.engine.worker_checks import WorkerChecks
from clustering.engine.workers import Workers, single_threaded_blas
from clustering.errors import InputError
from clustering.features.budget import (
    MB,
    TO_CONVERT_TEXT,
    Budget,
    Needs,
    available_memory,
    foreign_memory,
    plan_budget,
    release_memory,
    resident_memory,
)
from clustering.job.keys import BaseJob
from clustering.job.values import parse_size
from clustering.results.output.folder import Draft

log = logging.getLogger(__name__)

_BOUNDS_SHARE = 4  # one part in this many of the cache is for bounds, and the rest for rows
_NO_LIMIT = 10 * MB  # or less, in which no Python runs, means to use as little as possible
_FEW_CELLS = 2**15  # in a table whose kernels are so brief that threads wait for the GIL


class Workspace(ExitStack):
    """A job's resources, with its warnings and timings. Leaving it frees the resources."""

    def __init__(self, job: BaseJob, silent: bool = False) -> None:
        super().__init__()
        self.name = uuid4().hex
        self.store = BlockStore(self.name, job.scratch)
        self.callback(self.store.close)
        self.callback(self.store.clear)
        self.text_folders = [self.store.folder]  # to try in turn
        self.enter_context(single_threaded_blas())
        self.memory = parse_size(job.memory) if job.memory else available_memory() // 2
        # A job that needs more than its budget is refused only if that is a limit to keep.
        self._limit = self.memory if job.memory and self.memory > _NO_LIMIT else available_memory()
        self._foreign = foreign_memory()
        self._cores, self._scheduler = job.workers or CPU_COUNT, job.scheduler
        self._cores_for_few_cells = job.workers or 1
        budget = plan_budget(self.memory, self._cores, TO_CONVERT_TEXT, self._foreign)
        self.workers = Workers(budget.threads)
        self._level = logging.NOTSET if silent else logging.WARNING
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}

    def warn(self, message: str) -> None:
        log.log(self._level, message)
        self.warnings.append(message)

    def attach(self, files: Sequence[Path], draft: Draft) -> None:
        """Get ready to work for the `draft`, on the job's cluster if it has one."""
        self.text_folders.append(draft.work)
        if self._scheduler:
            from clustering.engine.cluster import Cluster

            checks = WorkerChecks(files, draft.out, draft.marker)
            self.workers.cluster = self.enter_context(Cluster(self._scheduler, self.name, checks))
            self.text_folders = [draft.work]  # which the workers can read

    def drop_blocks(self) -> None:
        self.store.clear()
        release_memory()
        if self.workers.cluster:
            self.workers.cluster.clear_stores()

    def free_memory(self) -> int:
        """Return the bytes of the budget that this process does not hold now."""
        release_memory()
        return self.memory - resident_memory()

    def fit_budget(self, cells: int, needs: Needs, remedy: str = "") -> Budget:
        """Share out the memory for a table of so many `cells`, or refuse a job that cannot fit."""
        cores = self._cores if cells > _FEW_CELLS else self._cores_for_few_cells
        budget = plan_budget(self.memory, cores, needs, self._foreign)
        self.workers.threads, self.workers.room = budget.threads, budget.cache // _BOUNDS_SHARE
        self.workers.allowance = Allowance(budget.reader, self.store.folder)
        self.store.memory = budget.cache - self.workers.room
        if needs.least > self._limit:
            raise InputError(
                f"This job needs {_rounded_up(needs.least)} even with one thread and no rows in "
                f"memory, but may use {self._limit // MB:,}MB. Give it --memory "
                f"{_rounded_up(needs.least + self._foreign)} or more{remedy}."
            )
        if budget.least > self.memory:
            warning = (
                f"This process may need {_rounded_up(budget.least)} even with one thread and no "
                f"rows in memory, more than the {self.memory // MB:,}MB allowed. Raise --memory."
            )
            if warning not in self.warnings:
                self.warn(warning)
        return budget


def _rounded_up(size: int) -> str:
    """Return `size` bytes as --memory takes them."""
    return f"{-(-size // (10 * MB)) * 10}MB"
