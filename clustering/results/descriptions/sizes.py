"""Says where the published clusters are not of the sizes that the job asked for."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from clustering.errors import listed
from clustering.job.keys import Job, ignored_keys
from clustering.job.sizes import parse_sizes
from clustering.models.contract import Limited
from clustering.models.kmeans.priced import TOLERANCE, SizeLimits
from clustering.results.descriptions.cluster_summary import ClusterSummary
from clustering.results.stored.fitted import FittedModel

_MOST_NAMED = 4


def size_warnings(job: Job, model: FittedModel, summary: ClusterSummary) -> Iterator[str]:
    """Yield what a training run has to say of one `model` and the keys `sizes` and `min_share`."""
    sizes = summary.weights.clusters if job.weight else summary.statistics.count
    shares, outliers = sizes / sizes.sum(), int(summary.left_out.rows.sum())

    def having(which: NDArray[np.bool_]) -> str:
        places = np.flatnonzero(which)
        return listed((f"cluster {model.ids[c]} has {shares[c]:.2%}" for c in places), _MOST_NAMED)

    if job.sizes and "sizes" not in ignored_keys(job, model.name):
        misses = SizeLimits(*parse_sizes(job.sizes)).misses(shares)
        if (missed := misses > TOLERANCE).any():
            why = _why(job, model, outliers >= (misses.max() - TOLERANCE) * sizes.sum())
            yield f"{having(missed)}, which misses --sizes {job.sizes}. {why}"
    if job.min_share > Job.model_fields["min_share"].default:
        remedy = f"use --model kmeans --sizes {job.min_share * 100:g}%.. in its place"
        if (small := shares < job.min_share - 1e-12).any():
            yield (
                f"{having(small)}, less than --min-share {job.min_share:g}, which only chooses "
                f"among the Ks, and none met it. To hold every cluster to it, {remedy}."
            )
        if outliers:
            yield (
                f"--min-share {job.min_share:g} sets {outliers:,} rows aside as outliers, and they "
                f"may be those that matter most. To keep them in large enough clusters, {remedy}."
            )


def _why(job: Job, model: FittedModel, by_outliers: bool) -> str:
    if not isinstance(model.unscaled, Limited):
        return "The limits hold for the clusters as they were before any merge or split."
    if by_outliers and not job.weight:
        return "Outliers are labelled after the fit. To fit them too, use --min-share 0."
    return (
        "Equal rows always share a cluster, and no row's weight is divided, so the fit came no "
        "nearer. Widen the limits, try another --k, or add a feature that tells rows apart."
    )
