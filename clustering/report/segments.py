"""A model's segments as the page shows them: the largest, by their most telling features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers
from clustering.inputs.batch import python_value
from clustering.report.charts import Look
from clustering.results.descriptions.profiles import ranked_features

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
    """Describe a `model`, given as its metrics. In `typical`, `keep` id columns follow `row`."""
    sizes = np.array(model["sizes"])
    d = len(profile) // len(sizes)
    places = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS])
    apart: Floats = profile["departure"].to_numpy().reshape(-1, d)
    ranked = ranked_features(profile, d)[:_MOST_FEATURES]
    examples: dict[int, list[str]] = {}
    ids = {name: _texts(typical[name]) for name in typical.column_names[1:][: min(keep, _MOST_IDS)]}
    if len(set(zip(*ids.values(), strict=True))) < len(typical):  # they do not tell rows apart
        ids = dict([("row", _texts(typical["row"])), *ids.items()][:2])
    for cluster, *values in zip(typical["cluster"].to_pylist(), *ids.values(), strict=True):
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
    """Return a light colour from teal through white to brown, which no segment has."""
    strength = min(abs(departure) / 2, 1) ** 0.8
    end = (216, 160, 80) if departure > 0 else (90, 180, 172)
    return "#" + "".join(f"{round(255 + (part - 255) * strength):02x}" for part in end)


def _texts(column: pa.ChunkedArray) -> list[str]:
    try:
        values = column.cast(pa.string()).to_pylist()
    except pa.ArrowException:
        values = map(python_value, column)
    texts = ("(none)" if value is None else str(value) for value in values)
    return [text[:_LONGEST_ID] + "…" * (len(text) > _LONGEST_ID) for text in texts]
