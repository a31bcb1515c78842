"""The order of the stages. A flow runs the same order, with each stage as a task."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from clustering.errors import InputError, Unreachable
from clustering.fitting.checkpoint import Checkpoint
from clustering.inputs.files import check_unchanged, find_files
from clustering.inputs.text.streams import is_parquet
from clustering.job.keys import Job, ScoreJob
from clustering.results.output.folder import Draft, check_usable
from clustering.results.output.pointer import Overtaken
from clustering.results.stored.fitted import read_models
from clustering.results.stored.run import Run
from clustering.stages.choose import choose
from clustering.stages.label import label
from clustering.stages.load import Start, load
from clustering.stages.prepare import prepare
from clustering.stages.publish import Outcome, publish
from clustering.stages.refine import refine
from clustering.stages.scan import scan
from clustering.stages.search import search
from clustering.stages.workspace import Workspace
from clustering.storage import is_full, is_storage_fault, locate, reaching

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Wrapper = Callable[[Callable[..., Any]], Callable[..., Any]]

_RACES = 3  # that a run may lose on an object store, before it gives up


def run(job: Job | ScoreJob) -> Run:
    """Run the job in this process, without Prefect, and return what it published."""
    return run_stages(job, lambda stage: stage)


def run_stages(job: Job | ScoreJob, wrap: Wrapper) -> Run:
    """Each stage is called as `wrap(stage)`."""
    job = job.dated().relative_to(Path.cwd())
    for _ in range(_RACES):
        with suppress(Overtaken):
            return _attempt(job, wrap)
        log.info("another run was published first; starting again from its clusters")
    return _attempt(job, wrap)


def _attempt(job: Job | ScoreJob, wrap: Wrapper) -> Run:
    def do(
        stage: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        name, began = stage.__name__, time.perf_counter()
        log.debug(name, extra={"stage": name})
        result: Result = wrap(stage)(*args, **kwargs)
        space.seconds[name] = round(time.perf_counter() - began, 3)
        log.info("%s took %.1f s", name, space.seconds[name])
        return result

    def work(start: Start) -> Run:
        source = do(scan, job, list(start.files), start.earlier, space)
        if isinstance(job, ScoreJob):
            outcome = Outcome(list(start.earlier.values()))
        else:
            checkpoint = Checkpoint(draft.checkpoint(start.lineage))
            features = do(prepare, source, job, space)
            fits = do(search, features, start.earlier, job, checkpoint, space)
            fits = do(refine, features, fits, job, checkpoint, space)
            outcome = do(choose, features, fits, start.earlier, job, space)
            source = features.source
        labelled = do(label, source, outcome, start, draft, space)
        return do(publish, source, outcome, labelled, start, draft, space)

    with (
        _storage_explained(job),
        Draft(locate(job.out), job.kind) as draft,
        Workspace(job) as space,
    ):
        start = do(load, job, draft, space)
        try:
            result = start.standing or work(start)
        except Exception as error:
            if isinstance(error, InputError) and not isinstance(error, Unreachable):
                draft.drop_checkpoints()  # the job or the input will change
            if not isinstance(error, Unreachable | Overtaken):
                with suppress(Unreachable):
                    check_unchanged(job.data, start.files)  # which may be the fault behind this one
            raise
        if job.retain:
            draft.remove_old_runs(job.retain, job.previous if isinstance(job, Job) else None)
        return result


@contextmanager
def _storage_explained(job: Job | ScoreJob) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and is_full(error):
            raise OSError(
                error.errno,
                f"{job.out}: there is no room left on this disk, so nothing was published. Free "
                "some, let --retain remove old runs, or name another --out.",
            ) from error
        if is_storage_fault(error) and not isinstance(error, InputError):
            raise ConnectionError(
                f"The storage failed ({error}), so nothing was published. Run the job again."
            ) from error
        raise


def check(job: Job | ScoreJob) -> None:
    """Raise any fault that shows without reading rows."""
    job, out = job.dated(), locate(job.dated().out)
    with reaching(out):
        check_usable(out, job.kind)
    with Workspace(job, silent=True) as space:
        files = list(find_files(job.data, out, space.warn))
        models = read_models(locate(job.fitted)) if isinstance(job, ScoreJob) else {}
        if all(map(is_parquet, files)) and not job.where:
            scan(job, files, models, space)
