"""The command `revise`: runs the live run's job again with no search, and changes its clusters."""

import logging
from functools import partial
from pathlib import Path

from clustering.errors import InputError, listed
from clustering.inputs.files import find_files
from clustering.inputs.stamps import input_digest
from clustering.job import Job
from clustering.job.files import stored_job
from clustering.job.frames import names_frame
from clustering.job.revision import Revision
from clustering.models.contract import Partial, anchors_of
from clustering.results.stored.alternatives import read_alternatives
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.stages.name import live_training_run
from clustering.stages.pipeline import run_stages, train
from clustering.storage import address, reaching

log = logging.getLogger(__name__)


def revise(
    out: Path,
    alternative: int | None = None,
    merge: tuple[int, ...] = (),
    split: int | None = None,
    model: str | None = None,
    hold: bool = False,
) -> Run:
    """Publish or `hold` a run in `out` that differs from the live one in one of these ways."""
    with reaching(out):
        live = live_training_run(out)
        fitted = _model_to_revise(live, model, first=alternative is not None)
        if alternative is None:
            _check_clusters(fitted, merge or (split,))
        else:
            _check_alternative(live, alternative)
        job = _job_of(live, out)
    _check_data(live, job, out)
    revision = Revision(live.path, fitted.name, alternative, merge, split, hold)
    return run_stages(partial(train, revision=revision), job)


def _model_to_revise(live: Run, name: str | None, first: bool) -> FittedModel:
    """Return the model of this `name`. A run has alternatives only to its `first`."""
    names = list(live.models)[: 1 if first else None]
    if name not in names and (name or len(names) > 1):
        has = "alternatives only to" if first else "the models"
        raise InputError(f"The live run has {has} {listed(names)}. Name one of those in --model.")
    return live.models[name or names[0]]


def _check_alternative(live: Run, number: int) -> None:
    stored = len(read_alternatives(live.path))
    if not stored:
        raise InputError(
            "The live run has stored no alternatives. A run finds them when it searches, with a "
            "range in --k or with --model auto, and without --search previous."
        )
    if not 1 <= number <= stored:
        raise InputError(
            f"The live run has no alternative {number}. Choose from {listed(range(1, stored + 1))}."
        )


def _check_clusters(model: FittedModel, clusters: tuple[int | None, ...]) -> None:
    ids = model.ids.tolist()
    if not isinstance(model.unscaled, Partial):
        raise InputError(
            f"The clusters of {model.name} cannot be merged or split, only those of kmeans, gmm "
            "and merged. Take an alternative, or run the job with another --k."
        )
    if unknown := [cluster for cluster in clusters if cluster not in ids]:
        raise InputError(f"The live run has no cluster {unknown[0]}. Choose from {listed(ids)}.")
    classes = dict(zip(ids, anchors_of(model.unscaled), strict=False))
    if len({classes.get(cluster, -1) for cluster in clusters} - {-1}) > 1:
        raise InputError(
            f"Clusters {listed(clusters)} stand for different known classes. To join them, give "
            "their rows one class in the column of --label, and run the job again."
        )


def _job_of(live: Run, out: Path) -> Job:
    if not (job := stored_job(live.path)):
        raise InputError(f"{address(live.path)}: this run's job.yaml is lost. Run the job again.")
    if job.table and job.out != address(out):  # a copy must not write to the original's table
        raise InputError(
            f"{address(live.path)}: this run was written in {job.out}, for the table {job.table}. "
            "Since it has moved, run the job here first, with --search previous."
        )
    return job.model_copy(update={"out": address(out), "previous": None})


def _check_data(live: Run, job: Job, out: Path) -> None:
    remedy = "Run the job again, with --search previous to keep its segments, and revise that run."
    if names_frame(job.data[0]):
        raise InputError(
            "The live run was given a data frame, whose rows were not stored. Write it to a file. "
            + remedy
        )
    try:
        files = find_files(job.data, out, lambda note: None)
    except InputError as error:
        raise InputError(f"The data of the live run are gone. {error} {remedy}") from error
    if "input" not in live.metrics:
        log.warning(
            "The live run is of an earlier version, so a change in its data would not show."
        )
    elif live.metrics["input"] != input_digest(files):
        raise InputError(
            f"{listed(job.data, 3)}: the data have changed since the live run. {remedy}"
        )
