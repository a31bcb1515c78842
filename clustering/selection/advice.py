"""What a user should know about a chosen model, each with its remedy."""

from collections.abc import Iterator, Sequence

import numpy as np

from clustering.arrays import Integers
from clustering.errors import listed
from clustering.models.hierarchy import EXACT_ROWS
from clustering.selection.choice import Choice

_FEW_ROWS = 5
_TINY = 0.02  # of the rows that a cluster would have if all were equal


def advice(
    choice: Choice, ids: Integers, sizes: Integers, ks: Sequence[int], possible: range
) -> Iterator[str]:
    """Yield warnings on a choice among `ks`, whose clusters `ids` have `sizes` (k,) rows."""
    fit, k = choice.winner.fit, choice.winner.slot.k
    if choice.verdict == "none":
        yield (
            f"no K from {min(ks)} to {max(ks)} shows separate groups. The clusters are a way to "
            "slice the data, not a discovery. If you expect many more groups, widen --k."
        )
    elif choice.verdict != "fixed" and (
        k == max(ks) < possible[-1] or k == min(ks) > max(2, possible[0])
    ):
        wider = f"{min(ks)}..{2 * k}" if k == max(ks) else f"2..{max(ks)}"
        yield f"the best K, {k}, is at the edge of the range. Widen it, as with --k {wider}."

    tiny = np.flatnonzero(sizes < np.clip(_TINY * sizes.mean(), _FEW_ROWS, sizes.mean() / 2))
    if len(tiny):
        which = listed(f"cluster {ids[i]} has only {sizes[i]:,}" for i in tiny)
        yield (
            f"{which} of the {sizes.sum():,} rows. If these are outliers and no real group, "
            "raise --min-share, take the log of skewed columns, or lower --k."
        )
    if (remarks := fit.model.extra_metrics).get("exact") is False:
        yield (
            f"the tree is exact only up to {EXACT_ROWS:,} rows, so it merges "
            f"{remarks['leaves']:,} weighted micro-clusters instead."
        )
    if not fit.converged:
        yield f"the fit had not converged after {fit.iterations} iterations. Raise --max-iter."
    if fit.repairs:
        yield "a cluster lost all its rows and was placed anew. history.parquet shows when."
