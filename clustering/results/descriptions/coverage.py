"""Says where the segments' sizes cover other rows than the means that are shown beside them."""

from typing import Any

from clustering.errors import listed


def coverage(run: dict[str, Any]) -> str:
    """Return a sentence for each difference, or "" for none. `run` is a run's metrics."""
    outliers = run.get("outliers", {}).get("rows") if run["kind"] == "training" else 0
    dropped = run["rows"]["read"] - run["rows"]["used"]
    gaps = [name for name, missing in run["missing"].items() if missing > dropped]
    sentences = []
    if outliers:
        sentences.append(
            f"The sizes count {outliers:,} outlier{'s' * (outliers > 1)}, which the segments' "
            "other figures leave out."
        )
    if weight := run.get("weight"):
        sentences.append(f"The sizes count rows, and the other figures are weighted by {weight}.")
    if gaps:
        sentences.append(f"The means leave out the missing values of {listed(gaps, 6)}.")
    return " ".join(sentences)
