"""The run's context, which every stage takes as its first argument."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Generic, TypeVar, cast

from clustering.errors import InputError, Unreachable
from clustering.fitting.checkpoint import Checkpoint
from clustering.inputs.files import check_unchanged
from clustering.inputs.stamps import Stamps
from clustering.job import Job, ScoreJob
from clustering.job.revision import Revision
from clustering.results.descriptions.given_names import GivenNames
from clustering.results.output.folder import Draft
from clustering.results.output.pointer import Overtaken
from clustering.results.stored.fitted import FittedModel
from clustering.stages.workspace import Workspace
from clustering.storage import is_full, is_storage_fault, locate

log = logging.getLogger(__name__)

Models = Mapping[str, FittedModel]
AnyJob = TypeVar("AnyJob", Job, ScoreJob)
Stage = TypeVar("Stage", bound=Callable[..., Any])


@dataclass(frozen=True)
class Start:
    """What a run starts from, as the stage `load` finds it."""

    job: Job | ScoreJob  # as it is stored, with the run that it builds on pinned
    files: Stamps
    previous: Models  # of the previous run: to score with, or to carry on from
    names: GivenNames  # that `clustering name` has given to segments
    names_in_use: list[str]  # the given names of the latest run, which a training run replaces
    origin: str | None  # the address of the previous models
    training_run: str | None  # the id of the run that fitted them, for a scoring job
    fingerprint: str  # a digest of the code, the job, the input and the names
    lineage: str  # a digest of the fingerprint and the previous models
    revisions_in_use: Sequence[str] = ()  # of the latest run, which a search undoes
    carries: bool = False  # the run makes no search, and goes on from the previous models


@dataclass
class RunContext(Generic[AnyJob]):
    """What the stages of one run share. The stage `load` sets `start` and `checkpoint`."""

    job: AnyJob
    space: Workspace  # where the run computes
    draft: Draft  # where it writes
    revision: Revision | None = None
    start: Start = field(init=False)
    checkpoint: Checkpoint = field(init=False)


def stage(function: Stage) -> Stage:
    """Make `function` a stage, whose start is logged and whose time goes into the metrics."""

    @wraps(function)
    def timed(run: RunContext[Any], *inputs: Any) -> Any:
        name, began = function.__name__, time.perf_counter()
        log.debug(name, extra={"stage": name})
        result = function(run, *inputs)
        run.space.seconds[name] = round(time.perf_counter() - began, 3)
        log.info("%s took %.1f s", name, run.space.seconds[name])
        return result

    return cast(Stage, timed)


@contextmanager
def open_run(job: AnyJob, revision: Revision | None = None) -> Iterator[RunContext[AnyJob]]:
    """Open a draft and a workspace for `job`. On leaving, remove all that was not published."""
    with (
        _storage_explained(job.out),
        Draft(locate(job.out), job.kind) as draft,
        Workspace(job) as space,
    ):
        run = RunContext(job, space, draft, revision)
        try:
            yield run
        except Exception as error:
            if hasattr(run, "start") and not isinstance(error, Unreachable | Overtaken):
                if isinstance(error, InputError):
                    draft.drop_checkpoints()  # the job or the input will change
                with suppress(Unreachable):  # a changed file may be the fault behind this one
                    check_unchanged(job.data, run.start.files)
            raise
        if job.retain and not revision:  # which is undone by promoting the run before it
            draft.remove_old_runs(job.retain, job.previous if isinstance(job, Job) else None)


@contextmanager
def _storage_explained(out: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and is_full(error):
            raise OSError(
                error.errno,
                f"{out}: there is no room left on this disk, so nothing was published. Free "
                "some, let --retain remove old runs, or name another --out.",
            ) from error
        if is_storage_fault(error) and not isinstance(error, InputError):
            raise ConnectionError(
                f"The storage failed ({error}), so nothing was published. Run the job again."
            ) from error
        raise
