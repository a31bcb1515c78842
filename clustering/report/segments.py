"""A model's segments as the page shows them: the largest, by their most telling features."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.arrays import Integers
from clustering.inputs.batch import python_value
from clustering.report.charts import Look
from clustering.results.descriptions.figures import as_date, beside
from clustering.results.descriptions.profiles import ranked_features
from clustering.results.stored.run import Run
from clustering.results.stored.tables import read_clusters

_MOST_SEGMENTS, _MOST_FEATURES, _FEATURES_EACH = 24, 16, 5
_MOST_DESCRIBED, _DESCRIBED_EACH, _LEVELS_EACH = 40, 6, 6
_MOST_IDS, _LONGEST_ID = 2, 60

Row = dict[str, Any]  # of the profile


@dataclass(frozen=True)
class TypicalRow:
    ids: str
    values: dict[str, str]  # by column


@dataclass(frozen=True)
class Segment:
    look: Look
    name: str
    rows: int
    share: float
    stability: float | None
    features: list[Row]
    described: list[Row]
    typical: list[TypicalRow]


@dataclass(frozen=True)
class Segments:
    places: Integers  # of those that are shown, among the model's clusters
    shown: list[Segment]
    heat: list[list[Row]]  # by feature and then by segment
    described: list[list[Row]]  # the same, for the described columns


def describe_segments(run: Run, name: str, looks: Mapping[int, Look]) -> Segments:
    """Describe the largest clusters of the model of this `name`."""
    model, d = run.metrics["models"][name], len(run.metrics["features"])
    sizes = np.array(model["sizes"])
    places = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS])
    ids = [model["ids"][c] for c in places]
    profile = read_clusters(run.path / name / "profile.parquet", ids)
    width, typical = len(profile) // len(ids), run.table(name, "typical.parquet")
    typical = typical.filter(np.isin(typical["cluster"], ids))
    apart = np.nan_to_num(profile["departure"].to_numpy()).reshape(-1, width)
    columns = _described_places(run.metrics.get("described", {}), profile[:width])
    writers = {row["feature"]: partial(_number, row) for row in profile[:d].to_pylist()}

    def rows(cells: Any) -> list[Row]:
        found: list[Row] = profile.take(np.array(cells, int)).to_pylist()
        return found

    shown = []
    for i, (c, cluster) in enumerate(zip(places, ids, strict=True)):
        features = rows(
            i * width + np.argsort(-np.abs(apart[i, :d]), kind="stable")[:_FEATURES_EACH]
        )
        # Of a category, the level that the segment has most in excess.
        described = [i * width + own[apart[i, own].argmax()] for own in columns[:_DESCRIBED_EACH]]
        shown.append(
            Segment(
                looks[cluster],
                model["names"][c],
                int(sizes[c]),
                sizes[c] / sizes.sum(),
                model["stability"][c] if "stability" in model else None,
                features,
                rows(described),
                _typical_rows(typical, cluster, [row["feature"] for row in features], writers),
            )
        )
    firsts, separation = np.arange(len(ids)) * width, profile["separation"].to_numpy()
    telling = [
        j
        for own in columns
        for j in np.sort(own[np.argsort(-separation[own], kind="stable")[:_LEVELS_EACH]])
    ]
    return Segments(
        places,
        shown,
        [rows(firsts + j) for j in ranked_features(profile, d)[:_MOST_FEATURES]],
        [rows(firsts + j) for j in telling[:_MOST_DESCRIBED]],
    )


def _described_places(described: dict[str, Any], profile: pa.Table) -> list[Integers]:
    """Return the places of each described column's rows in one cluster's `profile`."""
    places = {feature: j for j, feature in enumerate(profile["feature"].to_pylist())}
    columns = []
    for name, column in described.items():
        features = column["features"]
        if features == [f"{name}=false", f"{name}=true"]:  # the one says it all
            features = features[1:]
        columns.append(np.array([places[feature] for feature in features]))
    return columns


def _typical_rows(
    typical: pa.Table,
    cluster: int,
    features: list[str],
    writers: Mapping[str, Callable[[Any], str]],
) -> list[TypicalRow]:
    """Return a cluster's typical rows by their ids and values, above all those of `features`."""
    keep = typical.column_names[1 : typical.column_names.index("cluster")][:_MOST_IDS]
    ids = {name: _texts(typical[name]) for name in keep}
    own = np.flatnonzero(typical["cluster"].to_numpy() == cluster)
    values = {}
    if pa.types.is_struct(typical.columns[-1].type):
        stored = pa.Table.from_struct_array(typical.columns[-1].take(own))

        def rank(name: str) -> int:
            found = (i for i, f in enumerate(features) if f == name or f.startswith(f"{name}="))
            return next(found, len(features))

        for name in sorted(stored.column_names, key=rank)[:_FEATURES_EACH]:
            values[name] = (
                list(map(writers[name], stored[name].to_pylist()))
                if name in writers
                else _texts(stored[name])
            )
    if not values and len(set(zip(*ids.values(), strict=True))) < len(typical):
        # Nothing else tells the rows apart.
        ids = dict([("row", _texts(typical["row"])), *ids.items()][:_MOST_IDS])
    return [
        TypicalRow(
            ", ".join(f"{name} {texts[row]}" for name, texts in ids.items()),
            {name: texts[i] for name, texts in values.items()},
        )
        for i, row in enumerate(own)
    ]


def _number(feature: Row, value: float | None) -> str:
    if feature.get("mean_date") and value is not None:
        return as_date(value)
    if value is not None and abs(value) < 1e13 and value == round(value, 2):  # short as it is
        return f"{value:z,.2f}".rstrip("0").rstrip(".")
    return beside(value, (feature["overall_std"] or 0) / 10)


def heat_colour(departure: float | None) -> str:
    """Return a light colour from teal through white to brown, which no segment has."""
    departure = departure or 0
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
