"""Says which parts of a valid job will have no effect."""

from collections.abc import Iterator

from clustering.errors import listed
from clustering.job.keys import Job, asked_ks, ignored_keys, ks_of, models_of

_WHY = {
    "importance": "a mixture learns each column's spread for itself, so --importance changes only "
    "where its search starts. To weigh columns, use --model kmeans.",
    "sizes": "--sizes holds only for kmeans, so these clusters may have any size.",
}


def idle_warnings(job: Job) -> Iterator[str]:
    """Yield a warning for each key that a model ignores, and for the Ks that `sizes` rule out."""
    for model in models_of(job):
        yield from (f"{model}: {_WHY[key]}" for key in ignored_keys(job, model))
    if job.k and (lost := sorted({*asked_ks(job)} - {*ks_of(job)})):
        yield f"K {listed(lost)} cannot have sizes {job.sizes}, and so could not be tried."
