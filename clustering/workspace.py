"""What the stages of one run share: its workers, its draft, its scratch folder and its notes."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

from dask.system import CPU_COUNT

from clustering.errors import InputError
from clustering.features.budget import available_memory, plan_budget
from clustering.inputs.table import Table
from clustering.job import Job, ScoreJob, parse_size
from clustering.results.folder import Draft
from clustering.workers import Workers, single_threaded_blas

log = logging.getLogger(__name__)


class Workspace(ExitStack):
    """Leaving it removes all that was not published."""

    def __init__(self, job: Job | ScoreJob) -> None:
        super().__init__()
        self.draft = Draft(Path(job.out), "training" if isinstance(job, Job) else "scoring")
        self.callback(self.draft.discard)
        self.enter_context(single_threaded_blas())
        self.workers = Workers(job.workers or CPU_COUNT)
        self.memory = parse_size(job.memory) if job.memory else available_memory() // 2
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}

    def warn(self, message: str) -> None:
        log.warning(message)
        self.warnings.append(message)

    def fit_budget(self, table: Table, features: int) -> int:
        """Run no more tasks at once than memory allows. Returns the bytes left for blocks."""
        budget = plan_budget(table, features, self.memory, self.workers.threads or 1)
        self.workers.threads = budget.threads
        if budget.least > self.memory:
            self.warn(
                f"This job may need {budget.least / 1e6:,.0f}MB even with one thread and no rows "
                f"in memory, more than the {self.memory / 1e6:,.0f}MB allowed. Raise --memory."
            )
        return budget.cache

    def scratch(self, parent: str | None) -> Path:
        try:
            if parent:
                Path(parent).mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix="clustering-", dir=parent)
        except OSError as error:
            raise InputError(f"{parent}: {error.strerror}. Name another --scratch.") from error
        return Path(self.enter_context(folder))
