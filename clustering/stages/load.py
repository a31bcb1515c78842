"""The stage `load`: finds a run's files and the previous models, and sees if anything is new."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from clustering.errors import InputError, listed
from clustering.fitting.checkpoint import Checkpoint
from clustering.inputs.files import find_files, paths_of, pinned_data
from clustering.inputs.frames import FrameCopy
from clustering.inputs.stamps import digest, input_digest
from clustering.job.files import stored_job
from clustering.job.keys import MODEL_KEYS, NO_RUN, OPERATING_KEYS, Job, ScoreJob
from clustering.job.revision import Revision
from clustering.registry import MODELS
from clustering.results.descriptions.given_names import names_in_use, with_given_names
from clustering.results.output.folder import Draft
from clustering.results.output.names import names_for, read_names
from clustering.results.output.pointer import read_pointer, run_around, run_at
from clustering.results.output.retention import finished_run
from clustering.results.output.table import LabelTable
from clustering.results.stored.fitted import model_digest, read_models
from clustering.results.stored.run import Run
from clustering.stages.context import AnyJob, Models, RunContext, Start, stage
from clustering.storage import address, is_file, locate
from clustering.version import build

log = logging.getLogger(__name__)


@stage
def load(run: RunContext[AnyJob]) -> Run | None:
    """Return the latest run if this one would only repeat it. Else get ready to work."""
    if table := run.job.table and LabelTable(run.job.table):
        table.check_place(run.job.data)
    start, unchanged = find_start(run.job, run.draft, run.space.warn)
    if run.revision:
        start, unchanged = _revising(start, run.revision, run.draft), None
    if unchanged:
        log.info("nothing has changed since the latest run, which stands; --force runs it again")
        if table:  # the run's writer may have died before its commit
            table.replace_day(unchanged)
    else:
        if run.job.scheduler and isinstance(frame := run.job.data[0], FrameCopy):
            shared = frame.copied_to(run.draft.work)  # which the workers can read
            start = replace(start, files={shared: shared.stamp})
        run.space.attach(paths_of(start.files), run.draft)
        run.start, run.job = start, run.job.model_copy(update=_own_keys(start, run.revision))
        run.checkpoint = Checkpoint(None if run.revision else run.draft.checkpoint(start.lineage))
    return unchanged


def _revising(start: Start, revision: Revision, draft: Draft) -> Start:
    """Return a revision's start. It has the live run's lineage, so that job stays unchanged."""
    if not draft.latest or draft.latest != revision.run:
        raise InputError(
            f"{address(draft.out)}: another run has just gone live. Look at it, and revise that."
        )
    lineage = Run(draft.latest).metrics.get("lineage", start.lineage)
    return replace(start, carries=True, lineage=lineage)


def _own_keys(start: Start, revision: Revision | None) -> dict[str, Any]:
    """Return the keys in which the run differs from the job that it was given."""
    keys = {key: getattr(start.job, key) for key in MODEL_KEYS} if start.carries else {}
    return keys | ({"hold": revision.hold} if revision else {})


def find_start(
    job: Job | ScoreJob, draft: Draft, warn: Callable[[str], None]
) -> tuple[Start, Run | None]:
    """Return what the job starts from, and the latest run if that had the same start."""
    files = find_files(job.data, draft.out, warn)
    job = job.model_copy(update={"data": pinned_data(job.data, files)})
    key, named = ("fitted", job.fitted) if isinstance(job, ScoreJob) else ("previous", job.previous)
    origin = draft.latest if named is None else None if named == NO_RUN else run_at(locate(named))
    try:
        previous = read_models(origin) if origin else {}
    except InputError as error:
        if key == "fitted":
            raise
        raise type(error)(f"{error} To number clusters anew, use --previous none.") from error
    theirs = names_for(locate(named)) if named and origin else {}
    names = {**theirs, **read_names(draft.out)}
    previous = {name: with_given_names(model, names) for name, model in previous.items()}
    if isinstance(job, Job) and origin and (free := _first_free_id(origin, draft)):
        previous = {name: replace(m, next_id=max(m.next_id, free)) for name, m in previous.items()}
    carries = False
    if isinstance(job, Job) and job.search == "previous" and origin:
        job, carries = _inheriting(job, previous, origin, warn), True

    keys = job.model_dump(mode="json", exclude={*OPERATING_KEYS, key})
    fingerprint = digest(build(), keys, names, input_digest(files))
    lineage = digest(fingerprint, [model_digest(model) for model in previous.values()])
    unchanged = None
    if draft.latest and not job.force and is_file(draft.latest / "metrics.json"):
        latest = Run(draft.latest, unchanged=True)
        # A refit from the latest run repeats it, though that run itself began from another.
        ours = {"fingerprint": fingerprint} if origin == latest.path else {"lineage": lineage}
        ours |= {"date": str(job.date)} if job.table else {}  # there, each day has its own run
        unchanged = latest if ours.items() <= latest.metrics.items() else None
    source = address(origin) if origin else None
    pinned = job.model_copy(update={key: source or NO_RUN})
    in_use, revisions = [], []
    if isinstance(job, Job) and draft.latest:
        with suppress(InputError):  # `previous` is the way past a latest run that is damaged
            replaced = previous if origin == draft.latest else read_models(draft.latest)
            in_use = names_in_use(with_given_names(model, names) for model in replaced.values())
            revisions = [done for model in replaced.values() for done in model.revisions]
    fitted = _training_run(origin) if origin and isinstance(job, ScoreJob) else None
    start = Start(pinned, files, previous, names, in_use, source, fitted, fingerprint, lineage)
    return replace(start, revisions_in_use=revisions, carries=carries), unchanged


def _inheriting(job: Job, previous: Models, origin: Path, warn: Callable[[str], None]) -> Job:
    """Return the job with the keys that made the `previous` models, which it is to fit on."""
    if fixed := [name for name in previous if "search previous" in MODELS[name].refuses]:
        raise InputError(
            f"{address(origin)}: {fixed[0]} cannot be fitted on. Leave out --search previous."
        )
    if not (earlier := stored_job(run_around(origin) or origin)):
        return job.model_copy(update={"model": tuple(previous)})
    keys = {key: getattr(earlier, key) for key in MODEL_KEYS}
    if new := [k for k in MODEL_KEYS if k in job.model_fields_set and getattr(job, k) != keys[k]]:
        warn(
            "search previous keeps the previous run's columns, scales, model and K, so the change "
            f"in {listed(new)} has no effect. To apply it, run the job once with --search sample."
        )
    return job.model_copy(update=keys)


def _first_free_id(models: Path, draft: Draft) -> int:
    """Return the lowest id that a refit may give out, if these `models` were promoted, or 0."""
    if not (run := run_around(models)):
        return 0
    try:
        ours = run.parent == draft.published.parent
        pointer = draft.pointer if ours else read_pointer(run.parent.parent)
    except PermissionError:  # a job that names one run needs no rights beyond it
        return 0
    return max((period.next_id for period in pointer.periods(run.name)), default=0)


def _training_run(models: Path) -> str | None:
    """Return the id of the run that fitted these `models`. A copied model.json does not tell."""
    try:
        run = finished_run(run_around(models) or models)
    except PermissionError:  # a job that names one model needs no rights beyond it
        return None
    return run.training_run if run else None
