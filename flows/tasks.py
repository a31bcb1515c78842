"""Runs the library's stages as Prefect tasks, with its log as theirs."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import opaque

from clustering.job import Job, ScoreJob
from clustering.pipeline import run_stages
from clustering.results.run import Run


def run_as_tasks(job: Job | ScoreJob) -> Run:
    library, handler = logging.getLogger("clustering"), _ToRunLog()
    if not library.isEnabledFor(logging.INFO):
        library.setLevel(logging.INFO)
    library.addHandler(handler)
    try:
        return run_stages(job, _as_task)
    finally:
        library.removeHandler(handler)


def _as_task(stage: Callable[..., Any]) -> Callable[..., Any]:
    # Stages hand on live handles, which Prefect must not hash, store or search through.
    as_task = task(cache_policy=NO_CACHE, persist_result=False)(stage)
    return lambda *args: as_task(*map(opaque, args))


class _ToRunLog(logging.Handler):
    """Passes on the records of the thread that made it, and so not those of other flow runs."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            get_run_logger().log(record.levelno, record.getMessage())
