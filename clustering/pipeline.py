"""The order of the stages. A flow runs the same order, with each stage as a task."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from clustering import stages
from clustering.inputs.files import find_files
from clustering.inputs.text.streams import is_parquet
from clustering.job import Job, ScoreJob
from clustering.results.run import Run
from clustering.storage import locate
from clustering.workspace import Workspace

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Wrapper = Callable[[Callable[..., Any]], Callable[..., Any]]


def run(job: Job | ScoreJob) -> Run:
    """Run the job in this process, without Prefect, and return what it published."""
    return run_stages(job, lambda stage: stage)


def run_stages(job: Job | ScoreJob, wrap: Wrapper) -> Run:
    """Each stage is called as `wrap(stage)`."""
    job = job.relative_to(Path.cwd())

    def do(
        stage: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        name, began = stage.__name__, time.perf_counter()
        log.debug(name, extra={"stage": name})
        result: Result = wrap(stage)(*args, **kwargs)
        space.seconds[name] = round(time.perf_counter() - began, 3)
        log.info("%s took %.1f s", name, space.seconds[name])
        return result

    with Workspace(job) as space:
        if isinstance(job, ScoreJob):
            outcome = do(stages.load, job)
            source = do(stages.scan, job, space, outcome)
        else:
            features = do(stages.prepare, do(stages.scan, job, space), job, space)
            fits = do(stages.search, features, job, space)
            fits = do(stages.refine, features, fits, job, space)
            outcome, source = do(stages.choose, features, fits, job, space), features.source
        labelled = do(stages.label, source, outcome, job, space)
        return do(stages.publish, source, outcome, labelled, job, space)


def check(job: Job | ScoreJob) -> None:
    """Raise any fault that shows without reading rows."""
    with Workspace(job, silent=True) as space:
        files = find_files(job.data, locate(job.out), space.warn)
        if all(map(is_parquet, files)) and not job.where:
            stages.scan(job, space)
