"""A model's segments as the page shows them: the largest, by their most telling features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers
from clustering.report.charts import Look

_MOST_SEGMENTS, _MOST_FEATURES, _FEATURES_EACH = 24, 16, 5
_MOST_IDS, _LONGEST_ID = 2, 60


@dataclass(frozen=True)
class Segment:
    look: Look
    name: str
    rows: int
    share: float
    stability: float | None
    features: list[dict[str, Any]]  # rows of the profile
    typical: list[str]


@dataclass(frozen=True)
class Segments:
    places: Integers  # of those that are shown, among the model's clusters
    shown: list[Segment]
    heat: list[list[dict[str, Any]]]  # rows of the profile, by feature and then by segment


def describe_segments(
    model: dict[str, Any],
    profile: pa.Table,
    typical: pa.Table,
    keep: int,
    looks: Mapping[int, Look],
) -> Segments:
    """`model` is its metrics. After `row`, `typical` has `keep` columns of ids."""
    sizes = np.array(model["sizes"])
    d = len(profile) // len(sizes)
    places = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS])
    apart: Floats = profile["departure"].to_numpy().reshape(-1, d)
    ranked = np.argsort(-profile["separation"].to_numpy()[:d], kind="stable")[:_MOST_FEATURES]
    examples: dict[int, list[str]] = {}
    ids = typical.column_names[1 : 1 + min(keep, _MOST_IDS)]
    if len(set(zip(*(_texts(typical[name]) for name in ids), strict=True))) < len(typical):
        ids = ["row", *ids[:1]]  # they do not tell the rows apart
    columns = [_texts(typical[name]) for name in ids]
    for cluster, *values in zip(typical["cluster"].to_pylist(), *columns, strict=True):
        words = (f"{name} {value}" for name, value in zip(ids, values, strict=True))
        examples.setdefault(cluster, []).append(", ".join(words))
    shown = [
        Segment(
            looks[model["ids"][c]],
            model["names"][c],
            int(sizes[c]),
            sizes[c] / sizes.sum(),
            model["stability"][c] if "stability" in model else None,
            profile.take(
                c * d + np.argsort(-np.abs(apart[c]), kind="stable")[:_FEATURES_EACH]
            ).to_pylist(),
            examples.get(model["ids"][c], []),
        )
        for c in places
    ]
    return Segments(places, shown, [profile.take(places * d + j).to_pylist() for j in ranked])


def heat_colour(departure: float) -> str:
    """From teal through white to brown, which no segment has, and light enough for black text."""
    strength = min(abs(departure) / 2, 1) ** 0.8
    end = (216, 160, 80) if departure > 0 else (90, 180, 172)
    return "#" + "".join(f"{round(255 + (part - 255) * strength):02x}" for part in end)


def _texts(column: pa.ChunkedArray) -> list[str]:
    try:
        values = column.cast(pa.string()).to_pylist()
    except pa.ArrowException:
        values = column.to_pylist()
    texts = ("(none)" if value is None else str(value) for value in values)
    return [text[:_LONGEST_ID] + "…" * (len(text) > _LONGEST_ID) for text in texts]
