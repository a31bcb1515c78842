"""The library's stages as Prefect tasks, and the retries and reporting that both flows share."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, cast, get_type_hints

from prefect import Flow, State, get_run_logger, task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from prefect.utilities.annotations import quote

from clustering.errors import Held, InputError, Unreachable, is_interruption
from clustering.flows.artifacts import announce, short_name, warn_on_failure
from clustering.flows.discreet import DiscreetFlow
from clustering.flows.parameters import days_of, flow_signature
from clustering.report import answer
from clustering.results.stored.run import Run
from clustering.stages import pipeline
from clustering.stages.context import AnyJob, Stage
from clustering.stages.days import each_day
from clustering.stages.frames import frame_copied

log = logging.getLogger("clustering.tasks")

RETRY_SECONDS = [5.0, 15.0, 45.0, 135.0]
task_runs: Counter[str | None] = Counter()  # how many each flow run has started, by its id


class _Sealed:
    """A stage's result, closed to Prefect, which would draw an edge for each of its parts."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Progress:
    """How far a flow run has come: the result of its last stage, and its progress bar."""

    last_result: _Sealed | None = None
    _artifact: Any = None

    def show(self, percent: float, description: str) -> None:
        with warn_on_failure("the run's progress"):
            if self._artifact:
                update_progress_artifact(self._artifact, percent, description)
            else:
                self._artifact = create_progress_artifact(percent, description=description)


_progress: ContextVar[_Progress] = ContextVar("progress")


def _as_task(stage: Stage, percent_done: float | None = None) -> Stage:
    """Return a function that runs `stage` as a task, with an edge from the stage before it."""

    # Stages hand on live handles, which Prefect must not hash, store or search through.
    @task(cache_policy=NO_CACHE, persist_result=False)
    @wraps(stage)
    def stage_task(*inputs: Any) -> _Sealed:
        return _Sealed(stage(*inputs))

    def call(*inputs: Any) -> Any:
        progress = _progress.get()
        task_runs[flow_run.id] += 1
        progress.last_result = stage_task(*map(quote, inputs), wait_for=[progress.last_result])
        if percent_done:
            progress.show(percent_done, f"Done: {stage.__name__}")
        return progress.last_result.value

    return cast(Stage, call)


load = _as_task(pipeline.load)
scan = _as_task(pipeline.scan, 5)
prepare = _as_task(pipeline.prepare, 30)
search = _as_task(pipeline.search, 45)
refine = _as_task(pipeline.refine, 75)
choose = _as_task(pipeline.choose, 80)
label = _as_task(pipeline.label, 95)
publish = _as_task(pipeline.publish)


def job_flow(body: Callable[[AnyJob], Run]) -> Flow[..., Run]:
    """Make `body` a flow that runs each day, retries passing faults and reports its runs."""
    kind = get_type_hints(body)["job"]

    # `serve` pickles this function with the globals that it names, so it must not name `_progress`.
    @wraps(body)
    def supervised(job: Any, date: Any = "", overrides: Any = None) -> Any:
        try:
            return _supervise(body, days_of(kind, job, date, overrides))
        except (InputError, Held) as error:
            get_run_logger().error("%s", error)
            return Failed(message=str(error), data=error)
        except Exception as error:
            if is_interruption(error):  # so that the run ends alike wherever Ctrl-C lands
                raise KeyboardInterrupt from error
            raise

    def run_name() -> str:
        try:
            days = days_of(kind, **flow_run.parameters)
        except InputError:
            return "invalid job"
        return f"{short_name(days[0].out)} {_dates(days)}"

    vars(supervised)["__signature__"] = flow_signature(kind)
    # `days_of` validates, since its errors name the key and the remedy.
    return DiscreetFlow(
        supervised, flow_run_name=run_name, validate_parameters=False, persist_result=False
    )


def _is_no_traceback_of_bad_input(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], InputError | Held))


# Prefect logs an error with its traceback at each level that it passes. The flow says it once.
for _logger in ("prefect.task_runs", "prefect.flow_runs", "prefect.engine"):
    logging.getLogger(_logger).addFilter(_is_no_traceback_of_bad_input)


def _dates(days: list[AnyJob]) -> str:
    return str(days[0].date) + f"..{days[-1].date}" * (len(days) > 1)


def _supervise(body: Callable[[AnyJob], Run], days: list[AnyJob]) -> State[Run]:
    _progress.set(progress := _Progress())

    def attempt(job: AnyJob) -> Run:
        progress.last_result = None
        return body(job)

    def run_day(job: AnyJob) -> Run:
        progress.show(0.0, "Stages done")
        run = _retried(lambda: pipeline.run_stages(attempt, job))
        progress.show(100.0, "Unchanged" if run.unchanged else "Held" if run.held else "Published")
        announce(run, job.out)
        return run

    with _log_forwarded(), frame_copied(days[0], run_day) as run_one:
        *earlier, run = each_day(days, run_one)
        message = None
        with warn_on_failure("the run's answer"):
            message = f"{len(days)} days are done. The last: " * bool(earlier)
            message += answer.in_one_line(run)
    return Completed(message=message, data=run)


def _retried(attempt: Callable[[], Run]) -> Run:
    """Call `attempt` until it meets no passing fault. Each call resumes from the checkpoint.

    Prefect's own retries do not fit. A task's would reuse the handles that the fault has spoiled,
    and a flow's take no condition, so they would retry bad input too.
    """
    for seconds in RETRY_SECONDS:
        try:
            return attempt()
        except PermissionError:
            raise
        except (Unreachable, OSError) as error:
            log.warning("This fault may pass, and is retried: %s", error)
        time.sleep(seconds)
    return attempt()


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


class _ToRunLog(logging.Handler):
    """Passes on the records of the thread that made it, and so not those of other flow runs."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            get_run_logger().log(record.levelno, record.getMessage())
