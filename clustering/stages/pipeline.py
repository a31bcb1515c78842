"""The stages in their order, without Prefect. The flows call the same stages as tasks."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from clustering.inputs.files import find_files, paths_of
from clustering.inputs.text.streams import is_parquet
from clustering.job import Job, ScoreJob
from clustering.job.revision import Revision
from clustering.report.answer import why_held
from clustering.results.output.folder import check_usable
from clustering.results.output.pointer import Overtaken
from clustering.results.output.table import LabelTable
from clustering.results.stored.fitted import read_models
from clustering.results.stored.run import Run
from clustering.stages.choose import choose
from clustering.stages.context import AnyJob, open_run
from clustering.stages.days import each_day
from clustering.stages.frames import frame_copied
from clustering.stages.label import label
from clustering.stages.load import load
from clustering.stages.prepare import prepare
from clustering.stages.publish import Outcome, publish
from clustering.stages.refine import refine
from clustering.stages.scan import open_source, scan
from clustering.stages.search import search
from clustering.stages.workspace import Workspace
from clustering.storage import locate, reaching

__all__ = ["check", "run", "run_day", "run_stages", "train"]
__all__ += ["choose", "label", "load", "prepare", "publish", "refine", "scan", "search"]

log = logging.getLogger(__name__)

_RACES = 3  # that a run may lose on an object store, before it gives up


def run(job: Job | ScoreJob) -> Run:
    """Run the job in this process, without Prefect, and return what it published or held.

    Of a range of days, return the last day's run, or raise an error that names those that failed.
    """
    with frame_copied(job, run_day) as run_one:
        if len(days := job.days()) > 1:
            return list(each_day(days, run_one))[-1]
        result = run_one(job)
    if result.held:
        log.warning("%s", why_held(result))
    return result


def run_day(job: Job | ScoreJob) -> Run:
    return run_stages(train, job) if isinstance(job, Job) else run_stages(_score, job)


def train(job: Job, revision: Revision | None = None) -> Run:
    with open_run(job, revision) as run:
        if unchanged := load(run):
            return unchanged
        features = prepare(run, scan(run))
        fits = refine(run, features, search(run, features))
        outcome = choose(run, features, fits)
        return publish(run, features.source, outcome, label(run, features.source, outcome))


def _score(job: ScoreJob) -> Run:
    with open_run(job) as run:
        if unchanged := load(run):
            return unchanged
        source, outcome = scan(run), Outcome(list(run.start.previous.values()))
        return publish(run, source, outcome, label(run, source, outcome))


def run_stages(stages: Callable[[AnyJob], Run], job: AnyJob) -> Run:
    """Settle the job's date and paths and call `stages`, again if another run publishes first."""
    job = job.dated().relative_to(Path.cwd())
    for _ in range(_RACES):
        with suppress(Overtaken):
            return stages(job)
        log.info("another run was published first; starting again from its clusters")
    return stages(job)


def check(job: Job | ScoreJob) -> None:
    """Raise any fault that shows without reading rows."""
    job, out = job.dated(), locate(job.dated().out)
    with reaching(out):
        check_usable(out, job.kind)
    if table := LabelTable(job.table) if job.table else None:
        table.check_place(job.data)
    with Workspace(job, silent=True) as space:
        files = list(find_files(job.data, out, space.warn))
        models = read_models(locate(job.fitted)) if isinstance(job, ScoreJob) else {}
        if all(map(is_parquet, paths_of(files))) and not job.where:
            open_source(job, files, models, space, table)
