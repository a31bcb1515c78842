"""Where a run computes: its workers, its block store and its memory budget."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from uuid import uuid4

from dask.system import CPU_COUNT

from clustering.engine.block_store import BlockStore
from clustering.engine.worker_checks import WorkerChecks
from clustering.engine.workers import Workers, single_threaded_blas
from clustering.errors import InputError
from clustering.features.budget import TEXT_TASK, Budget, available_memory, plan_budget
from clustering.job.keys import BaseJob, parse_size
from clustering.results.output.folder import Draft

log = logging.getLogger(__name__)

_BOUNDS_SHARE = 4  # one part in this many of the cache is for bounds, and the rest for rows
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
        self._cores, self._scheduler = job.workers or CPU_COUNT, job.scheduler
        self._cores_for_few_cells = job.workers or 1
        self.workers = Workers(plan_budget(self.memory, self._cores, TEXT_TASK).threads)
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
        if self.workers.cluster:
            self.workers.cluster.clear_stores()

    def fit_budget(self, cells: int, task: int, fits: int) -> Budget:
        """Run no more tasks of `task` bytes at once than memory allows beside the `fits`."""
        cores = self._cores if cells > _FEW_CELLS else self._cores_for_few_cells
        budget = plan_budget(self.memory, cores, task, fits)
        self.workers.threads, self.workers.room = budget.threads, budget.cache // _BOUNDS_SHARE
        self.store.memory = budget.cache - self.workers.room
        if fits > self.memory:
            raise InputError(
                f"The fits of this sweep need {fits / 1e6:,.0f}MB, more than --memory. Raise it, "
                "lower --k or --restarts, use fewer features, or for a mixture --covariance diag."
            )
        if budget.least > self.memory:
            self.warn(
                f"This job may need {budget.least / 1e6:,.0f}MB even with one thread and no rows "
                f"in memory, more than the {self.memory / 1e6:,.0f}MB allowed. Raise --memory."
            )
        return budget
