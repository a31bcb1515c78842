"""The answers that were not published, each as a table like that of the published one."""

import math
from collections.abc import Mapping
from typing import Any

from clustering.report.charts import Look
from clustering.report.grid import Cell, Grid, heat
from clustering.report.profile import Profile
from clustering.results.descriptions.figures import percent

_MOST_SEGMENTS, _MOST_DESCRIBED, _MOST_SOURCES = 12, 4, 3
_NOTABLE = 0.02  # of a segment's rows


def alternative_table(other: dict[str, Any], published: Profile, looks: Mapping[int, Look]) -> Grid:
    """Return the largest segments of `other`, an entry of the metrics' `alternatives`.

    Earlier versions stored neither its described columns nor its `cells`.
    """
    columns = [
        [Cell("segment"), *map(Cell, other["names"])],
        [Cell("share"), *(Cell(percent(share)) for share in other["shares"])],
    ]
    for column in published.described[:_MOST_DESCRIBED]:
        j = published.most_telling(column)
        if means := other.get("described", {}).get(published.features[j]):
            header = Cell(column.name, published.level(column, j))
            columns.append([header, *(_mean(published, j, mean) for mean in means)])
    if "cells" in other:
        sources = (_sources(other, place, looks) for place in range(other["k"]))
        columns.append([Cell("its rows are now in"), *sources])
    return Grid.of_columns([column[: 1 + _MOST_SEGMENTS] for column in columns])


def _mean(published: Profile, j: int, mean: float | None) -> Cell:
    if mean is None:
        return Cell(published.write(j, math.nan))
    departure = (mean - published.overall[j]) / (published.spreads[j] or math.inf)
    return Cell(published.write(j, mean), shade=heat(departure))


def _sources(other: dict[str, Any], place: int, looks: Mapping[int, Look]) -> Cell:
    """Return the published segments that hold most of the rows of one of `other`'s."""
    own = {cluster: share for at, cluster, share in other["cells"] if at == place}
    largest = sorted(own, key=lambda cluster: -own[cluster])[:_MOST_SOURCES]
    parts = [(looks[cluster], own[cluster] / sum(own.values())) for cluster in largest]
    return Cell(parts=[part for part in parts if part[1] >= _NOTABLE] or parts[:1])
