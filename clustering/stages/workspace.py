"""What the stages of one run share: its workers, its scratch folder and its notes."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from uuid import uuid4

from dask.system import CPU_COUNT

from clustering.engine.block_store import Shelf
from clustering.engine.worker_checks import Admission
from clustering.engine.workers import Workers, single_threaded_blas
from clustering.errors import InputError
from clustering.features.budget import TEXT_TASK, Budget, available_memory, plan_budget
from clustering.job.keys import BaseJob, parse_size
from clustering.results.output.folder import Draft

log = logging.getLogger(__name__)

_NOTES_SHARE = 4  # one part in this many of the cache is for the fits' notes, and the rest for rows
_FEW_CELLS = 2**15  # in a table whose kernels are so brief that threads wait for the GIL


class Workspace(ExitStack):
    def __init__(self, job: BaseJob, silent: bool = False) -> None:
        super().__init__()
        self.name = uuid4().hex
        self.shelf = Shelf(self.name, job.scratch)
        self.callback(self.shelf.close)
        self.callback(self.shelf.clear)
        self.text_folders = [self.shelf.folder]  # to try in turn
        self.enter_context(single_threaded_blas())
        self.memory = parse_size(job.memory) if job.memory else available_memory() // 2
        self._cores, self._scheduler = job.workers, job.scheduler
        self.workers = Workers(
            plan_budget(self.memory, self._cores or CPU_COUNT, TEXT_TASK).threads
        )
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

            admission = Admission(files, draft.out, draft.marker)
            self.workers.cluster = self.enter_context(
                Cluster(self._scheduler, self.name, admission)
            )
            self.text_folders = [draft.work]  # which the workers can read

    def drop_blocks(self) -> None:
        self.shelf.clear()
        if self.workers.cluster:
            self.workers.cluster.clear_shelves()

    def fit_budget(self, cells: int, task: int, fits: int) -> Budget:
        """Run no more tasks of `task` bytes at once than memory allows beside the `fits`."""
        cores = self._cores or (CPU_COUNT if cells > _FEW_CELLS else 1)
        budget = plan_budget(self.memory, cores, task, fits)
        self.workers.threads, self.workers.room = budget.threads, budget.cache // _NOTES_SHARE
        self.shelf.memory = budget.cache - self.workers.room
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
