"""Says how the training job's keys `sizes` and `importance` shaped a model's segments."""

import logging

from clustering.errors import InputError, listed
from clustering.job import Job
from clustering.job.files import stored_job
from clustering.job.importance import parse_importance
from clustering.job.keys import ignored_keys
from clustering.job.sizes import parse_sizes
from clustering.results.output.pointer import run_around
from clustering.results.stored.run import Run
from clustering.storage import locate, reaching

log = logging.getLogger(__name__)


def training_job(run: Run) -> Job | None:
    """Return the job that fitted the models of a `run`, if it can still be read."""
    try:
        if run.metrics["kind"] == "scoring" and (fitted := run.metrics.get("previous")):
            with reaching(fitted):
                return stored_job(run_around(locate(fitted)) or locate(fitted))
        return stored_job(run.path)
    except InputError as error:
        log.warning("The report cannot say what the training job asked for. %s", error)
        return None


def asked(job: Job, model: str, weight: str | None = None, scoring: bool = False) -> str:
    """Put in words those of the two keys that the `job` has, and that the `model` heeds."""
    sentences, ignored = [], ignored_keys(job, model)
    if job.sizes and "sizes" not in ignored:
        least, most = parse_sizes(job.sizes)
        bounds = [f"at least {100 * least:g}%"] * (least > 0)
        bounds += [f"at most {100 * most:g}%"] * (most < 1)
        limit = "equal in size" if least > most else f"of {' and '.join(bounds) or 'any size'} each"
        limit += f", by {weight}" if weight else ""
        sentences.append(
            f"Training asked for segments {limit}, which does not bind the shares of new rows."
            if scoring
            else f"The job asked for segments {limit}."
        )
    if job.importance and "importance" not in ignored:
        factors = parse_importance(job.importance).items()
        counts = listed((f"{name} \N{MULTIPLICATION SIGN} {times:g}" for name, times in factors), 6)
        sentences.append(f"Some columns were made to count for more or less: {counts}.")
    return " ".join(sentences)
