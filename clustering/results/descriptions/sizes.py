"""Says where the published clusters are tiny, or not of the sizes that the job asked for."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from clustering.errors import listed
from clustering.job.sizes import parse_sizes
from clustering.models.contract import Limited
from clustering.models.kmeans.priced import TOLERANCE, SizeLimits
from clustering.results.descriptions.cluster_summary import ClusterSummary
from clustering.results.stored.fitted import FittedModel

_MOST_NAMED = 4
_FEW_ROWS = 5
_TINY = 0.02  # of the rows that a cluster would have if all were equal


def size_warnings(
    model: FittedModel, summary: ClusterSummary, limits: str | None, min_share: float
) -> Iterator[str]:
    """Yield a warning for each way in which the clusters are tiny, or miss what was asked.

    `limits` are written as in the key `sizes`. A `min_share` of 0 is not checked.
    """
    sizes = summary.weights.clusters if model.decoder.weight else summary.statistics.count
    shares, outliers = sizes / sizes.sum(), int(summary.left_out.rows.sum())

    def having(which: NDArray[np.bool_]) -> str:
        places = np.flatnonzero(which)
        return listed((f"cluster {model.ids[c]} has {shares[c]:.2%}" for c in places), _MOST_NAMED)

    rows = summary.statistics.count - summary.left_out.rows
    if len(tiny := np.flatnonzero(rows < np.clip(_TINY * rows.mean(), _FEW_ROWS, rows.mean() / 2))):
        which = listed(f"cluster {model.ids[c]} has only {rows[c]:,}" for c in tiny)
        yield (
            f"{which} of the {rows.sum():,} rows. If these are outliers and no real group, "
            "raise --min-share, even out any long tails with --skew, or lower --k."
        )
    if limits:
        misses = SizeLimits(*parse_sizes(limits)).misses(shares)
        if (missed := misses > TOLERANCE).any():
            why = _why(model, outliers >= (misses.max() - TOLERANCE) * sizes.sum())
            yield f"{having(missed)}, which misses --sizes {limits}. {why}"
    if min_share:
        remedy = f"use --model kmeans --sizes {min_share * 100:g}%.. in its place"
        if (small := shares < min_share - 1e-12).any():
            yield (
                f"{having(small)}, less than --min-share {min_share:g}, which only chooses "
                f"among the Ks, and none met it. To hold every cluster to it, {remedy}."
            )
        if outliers:
            yield (
                f"--min-share {min_share:g} sets {outliers:,} rows aside as outliers, and they "
                f"may be those that matter most. To keep them in large enough clusters, {remedy}."
            )


def _why(model: FittedModel, by_outliers: bool) -> str:
    if not isinstance(model.unscaled, Limited):
        return "The limits hold for the clusters as they were before any merge or split."
    if by_outliers and not model.decoder.weight:
        return "Outliers are labelled after the fit. To fit them too, use --min-share 0."
    return (
        "Equal rows always share a cluster, and no row's weight is divided, so the fit came no "
        "nearer. Widen the limits, try another --k, or add a feature that tells rows apart."
    )
