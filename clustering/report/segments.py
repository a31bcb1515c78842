"""Each segment in detail: its card, and its column of the heat map."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.inputs.batch import python_value
from clustering.inputs.kinds import folded
from clustering.report.charts import Look
from clustering.report.grid import Cell, Grid, heat, shortened
from clustering.report.profile import Profile, ShownColumn
from clustering.results.descriptions.figures import as_date, beside

_CLUSTERED_EACH, _DESCRIBED_EACH, _MOST_IDS = 5, 6, 2  # on a card
_MOST_CLUSTERED, _MOST_DESCRIBED, _LEVELS_EACH = 24, 40, 6  # rows of the heat map


@dataclass(frozen=True)
class Card:
    look: Look
    name: str
    rows: int
    share: float
    left_out: int  # as outliers
    stability: float | None
    rule: dict[str, Any] | None  # its row of segments.parquet
    figures: Grid
    typical: Grid
    texts: list[str]  # of the typical rows, under `names_from`


def cards(
    profile: Profile,
    typical: pa.Table | None,
    rules: Mapping[int, dict[str, Any]],
    keep: Collection[str],
    looks: Mapping[int, Look],
) -> Iterator[Card]:
    """Yield a card for each segment. Of the `typical` rows' ids, only those in `keep` are shown."""
    metrics = profile.metrics
    if typical is None:
        typical = pa.table({"cluster": pa.array([], pa.int32())})
    kept = typical.column_names[1 : typical.column_names.index("cluster")]
    ids = [name for name in kept if folded(name) in map(folded, keep)][:_MOST_IDS]
    for i, (c, cluster) in enumerate(zip(profile.places, profile.ids, strict=True)):
        # Of a category, the level that the segment has most in excess.
        clustered, described = (
            [(own, int(own.places[profile.apart[i, own.places].argmax()])) for own in columns]
            for columns in (profile.clustered, profile.described[:_DESCRIBED_EACH])
        )
        clustered.sort(key=lambda pair: -round(abs(profile.apart[i, pair[1]]), 9))
        clustered = list(profile.without_echoes(clustered))[:_CLUSTERED_EACH]
        rows = typical.filter(typical["cluster"].to_numpy() == cluster)
        yield Card(
            looks[cluster],
            profile.names[i],
            int(profile.sizes[i]),
            profile.shares[i],
            metrics["outliers_left_out"][c] if "outliers_left_out" in metrics else 0,
            metrics["stability"][c] if "stability" in metrics else None,
            rules[cluster] if rules.get(cluster, {}).get("rule") else None,
            _figures(profile, i, clustered + described),
            _typical(profile, rows, ids, clustered),
            _typical_texts(rows, profile.run.get("names_from")),
        )


def heat_map(profile: Profile, looks: Mapping[int, Look]) -> Grid:
    """Return the means of the most important columns, and of the described ones, by segment."""

    def rows(columns: list[ShownColumn], most: int) -> Iterator[list[Cell]]:
        features = (
            (own, j)
            for own in columns
            for j in np.sort(own.places[np.argsort(-profile.separation[own.places])[:_LEVELS_EACH]])
        )
        for column, j in list(profile.without_echoes(features))[:most]:
            pairs = zip(profile.means[:, j], profile.apart[:, j], strict=True)
            yield [
                _heading(profile, column, j),
                Cell(profile.write(j, profile.overall[j])),
                *(Cell(profile.write(j, mean), shade=heat(apart)) for mean, apart in pairs),
            ]

    return Grid(
        [Cell(), Cell("all rows"), *(Cell(look=looks[cluster]) for cluster in profile.ids)],
        [*rows(profile.clustered, _MOST_CLUSTERED), *rows(profile.described, _MOST_DESCRIBED)],
    )


def _heading(profile: Profile, column: ShownColumn, j: int) -> Cell:
    return Cell(shortened(profile.features[j], 100), "described only" * column.described)


def _figures(profile: Profile, i: int, features: list[tuple[ShownColumn, int]]) -> Grid:
    quartiles = profile.figure("q25")[i], profile.figure("q75")[i]

    def middle(j: int) -> str:
        low, high = (profile.write(j, own[j]) for own in quartiles)
        return "" if profile.is_share[j] or np.isnan(quartiles[0][j]) else f"{low} to {high}"

    return Grid(
        [Cell(), Cell("here"), Cell("all rows")],
        [
            [
                _heading(profile, column, j),
                Cell(profile.write(j, profile.means[i, j]), middle(j)),
                Cell(profile.write(j, profile.overall[j])),
            ]
            for column, j in features
        ],
    )


def _typical(
    profile: Profile, rows: pa.Table, ids: list[str], features: list[tuple[ShownColumn, int]]
) -> Grid:
    """Return a segment's typical `rows` side by side, by their `ids` and some of their values."""
    shown = {name: _texts(rows[name]) for name in ids}
    if pa.types.is_struct(rows.columns[-1].type) and len(rows):
        values = pa.Table.from_struct_array(rows.columns[-1])
        for column, j in (pair for pair in features if pair[0].name in values.column_names):
            own = values[column.name]
            shown[column.name] = (
                _texts(own)
                if profile.level(column, j)
                else [_number(profile, j, value) for value in own.to_pylist()]
            )
    return Grid(
        [Cell("typical rows"), *(Cell() for _ in range(len(rows)))],
        [[Cell(name), *map(Cell, texts)] for name, texts in shown.items() if texts],
    )


def _typical_texts(rows: pa.Table, column: str | None) -> list[str]:
    texts = (values[column] for values in rows.columns[-1].to_pylist()) if column else ()
    return list(dict.fromkeys(filter(None, texts)))


def _number(profile: Profile, j: int, value: float | None) -> str:
    if profile.is_date[j] and value is not None:
        return as_date(value)
    if value is not None and abs(value) < 1e13 and value == round(value, 2):  # short as it is
        return f"{value:z,.2f}".rstrip("0").rstrip(".")
    return beside(value, np.nan_to_num(profile.spreads[j]) / 10)


def _texts(column: pa.ChunkedArray) -> list[str]:
    try:
        values = column.cast(pa.string()).to_pylist()
    except pa.ArrowException:
        values = map(python_value, column)
    return ["(none)" if value is None else shortened(str(value)) for value in values]
