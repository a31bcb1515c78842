"""Sums up who has moved between two days, in figures and in words."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from clustering.errors import listed
from clustering.results.descriptions.figures import percent


def migration_totals(moves: pa.Table) -> dict[str, int]:
    """Count the keys of migration.parquet that stayed, moved, arrived and departed."""
    before, now = pc.field("previous_cluster"), pc.field("cluster")
    kinds = {
        "stayed": before == now,
        "moved": before != now,
        "arrived": before.is_null(),
        "departed": now.is_null(),
    }
    return {kind: sum(moves.filter(own)["rows"].to_pylist()) for kind, own in kinds.items()}


def migration_sentence(migration: Mapping[str, Any]) -> str:
    """Put a model's `migration` of metrics.json into words."""
    since = migration["since"]
    if reason := migration.get("reason"):
        return f"Who moved since {since} is not counted. {reason}"
    moved, both = migration["moved"], migration["moved"] + migration["stayed"]
    changes = (
        f"{moved:,} of the {both:,} who are in both days ({percent(moved / both)}) changed segment"
        if both
        else "nobody is in both days"
    )
    key = " with ".join(migration["key"])
    if faults := migration["passed_over"]:
        key += f" (as {listed(faults, 2)})"
    return (
        f"Since {since}, by {key}: {changes}, "
        f"{migration['arrived']:,} arrived and {migration['departed']:,} left."
        + " Another model labelled that day, which may account for some moves."
        * (migration["same_model"] is False)
    )
