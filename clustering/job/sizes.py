"""The key `sizes`: the least and the greatest share of the weight that a cluster may have."""

import math
import re
from collections.abc import Sequence

from clustering.job.limits import MOST_CLUSTERS, MOST_SIZED_CLUSTERS

EQUAL = "equal"

_RANGE = re.compile(r"(?:(\d*\.?\d+)%)?\.\.(?:(\d*\.?\d+)%)?")


def parse_sizes(text: str) -> tuple[float, float]:
    """Return the least and the greatest share.

    `equal` is (1, 0), since limits that K clusters cannot meet stand for a share of 1 / K.
    """
    if (text := "".join(text.split()).lower()) == EQUAL:
        return 1.0, 0.0
    if not (match := _RANGE.fullmatch(text)) or not any(match.groups()):
        raise ValueError("write the least and the greatest share as 5%..40%, 5%.., ..40% or equal")
    least, most = float(match[1] or 0) / 100, float(match[2] or 100) / 100
    if not (least <= most and 0 < most <= 1):
        raise ValueError("write the least share first, and keep the greatest above 0 and to 100%")
    return least, most


def ks_within(sizes: str | None) -> range:
    """Return the numbers of clusters that can have these `sizes`."""
    least, most = parse_sizes(sizes or EQUAL)
    if least > most:
        return range(1, MOST_CLUSTERS + 1)
    largest = math.floor(round(1 / max(least, 1 / MOST_CLUSTERS), 9))
    return range(math.ceil(round(1 / max(most, 1 / MOST_CLUSTERS), 9)), largest + 1)


def check_sizes(sizes: str, ks: Sequence[int]) -> None:
    """Raise ValueError unless one of the ascending `ks` can have these `sizes`."""
    if not (possible := ks_within(sizes)):
        raise ValueError(f"no number of clusters can have sizes {sizes}. Widen --sizes.")
    if not (left := [k for k in ks if k in possible]):
        least, most = possible[0], possible[-1]
        needed = f"at least {least}" if most == MOST_CLUSTERS else f"{least} to {most}"
        asked = f"{ks[0]} to {ks[-1]}" if ks[1:] else ks[0]
        raise ValueError(
            f"sizes {sizes} need {needed if least < most else least} clusters, and K is {asked}. "
            "Change --k, or widen --sizes."
        )
    if left[-1] > MOST_SIZED_CLUSTERS:
        raise ValueError(f"sizes are for at most {MOST_SIZED_CLUSTERS:,} clusters. Lower --k.")
