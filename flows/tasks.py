"""Runs the library's stages as Prefect tasks, with its log as theirs."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prefect import get_run_logger, task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.utilities.annotations import opaque

from clustering.errors import Unreachable
from clustering.job.keys import Job, ScoreJob
from clustering.results.stored.run import Run
from clustering.stages.pipeline import run_stages
from flows.artifacts import announce, short_name, warn_on_failure

RETRY_SECONDS = [5.0, 15.0, 45.0, 135.0]
_PERCENT_DONE = {"scan": 5, "prepare": 30, "search": 45, "refine": 75, "choose": 80, "label": 95}

# Stages hand on live handles, which Prefect must not hash, store or search through.
_LIVE: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}


def run_name() -> str:
    job = flow_run.parameters["job"].dated(flow_run.scheduled_start_time)
    return f"{short_name(job)} {job.date}"


def run_as_tasks(job: Job | ScoreJob) -> Run:
    job = job.dated(flow_run.scheduled_start_time)
    progress = _Progress()

    def as_task(stage: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            result = task(**_LIVE)(stage)(*map(opaque, args))
            if done := _PERCENT_DONE.get(stage.__name__):
                progress.show(done, f"Done: {stage.__name__}")
            return result

        return call

    # A fault spoils what the stages hand on, so a retry starts over, and finds the checkpoint.
    @task(
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=lambda task, task_run, state: _may_pass(state.data),
        **_LIVE,
    )
    def attempt() -> Run:
        return run_stages(job, as_task)

    with _log_forwarded():
        progress.show(0.0, "Stages done")
        run: Run = attempt()
        progress.show(100.0, "Unchanged" if run.unchanged else "Published")
        if not run.unchanged:
            announce(run, job)
    return run


class _Progress:
    """The flow run's progress bar, which the first call that succeeds creates."""

    artifact: Any = None

    def show(self, percent: float, description: str) -> None:
        with warn_on_failure("the run's progress"):
            if self.artifact:
                update_progress_artifact(self.artifact, percent, description)
            else:
                self.artifact = create_progress_artifact(percent, description=description)


@contextmanager
def _log_forwarded() -> Iterator[None]:
    library, handler = logging.getLogger("clustering"), _ToRunLog()
    if not library.isEnabledFor(logging.INFO):
        library.setLevel(logging.INFO)
    propagate, library.propagate = library.propagate, False  # or a console shows each line twice
    library.addHandler(handler)
    try:
        yield
    finally:
        library.removeHandler(handler)
        library.propagate = propagate


def _may_pass(error: object) -> bool:
    passing = isinstance(error, Unreachable | OSError) and not isinstance(error, PermissionError)
    if passing:
        logging.getLogger("clustering.tasks").warning(
            "This fault may pass, and is retried: %s", error
        )
    return passing


class _ToRunLog(logging.Handler):
    """Passes on the records of the thread that made it, and so not those of other flow runs."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            get_run_logger().log(record.levelno, record.getMessage())
