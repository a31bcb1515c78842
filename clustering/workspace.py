"""What the stages of one run share: its workers, its draft, its scratch folder and its notes."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

from dask.system import CPU_COUNT

from clustering.errors import InputError
from clustering.features.budget import TEXT_TASK, Budget, available_memory, plan_budget
from clustering.job import Job, ScoreJob, parse_size
from clustering.results.folder import Draft
from clustering.storage import is_url, locate
from clustering.workers import Workers, single_threaded_blas

log = logging.getLogger(__name__)


class Workspace(ExitStack):
    """Leaving it removes all that was not published."""

    def __init__(self, job: Job | ScoreJob, publishes: bool = True, silent: bool = False) -> None:
        super().__init__()
        if publishes:
            self.draft = Draft(locate(job.out), "training" if isinstance(job, Job) else "scoring")
            self.callback(self.draft.discard)
        self.scratch = Path(self.enter_context(_scratch_folder(job.scratch)))
        self.enter_context(single_threaded_blas())
        self.memory = parse_size(job.memory) if job.memory else available_memory() // 2
        self._cores = job.workers or CPU_COUNT
        self.workers = Workers(plan_budget(self.memory, self._cores, TEXT_TASK).threads)
        self._level = logging.NOTSET if silent else logging.WARNING
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}

    def warn(self, message: str) -> None:
        log.log(self._level, message)
        self.warnings.append(message)

    def fit_budget(self, task: int, fits: int) -> Budget:
        """Run no more tasks of `task` bytes at once than memory allows beside the `fits`."""
        budget = plan_budget(self.memory, self._cores, task, fits)
        self.workers.threads = budget.threads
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


def _scratch_folder(parent: str | None) -> tempfile.TemporaryDirectory[str]:
    if parent and is_url(parent):
        raise InputError(f"{parent}: the scratch folder must be local. Name another --scratch.")
    try:
        if parent:
            Path(parent).mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix="clustering-", dir=parent)
    except OSError as error:
        raise InputError(f"{parent}: {error.strerror}. Name another --scratch.") from error
