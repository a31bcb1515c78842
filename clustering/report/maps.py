"""The map of a sample of rows, with centres, and with cells or ellipses."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers
from clustering.models.contract import Voronoi
from clustering.models.mixture import Mixture
from clustering.report.charts import FAINT, Axis, Chart, Look
from clustering.report.grid import length, shortened
from clustering.results.stored.fitted import FittedModel

_MOST_CELLS, _LONGEST_NAME, _LONGEST_AXIS = 300, 28, 46
_TAIL = 0.003  # the share of rows at each end of an axis that may lie beyond it


def map_chart(
    title: str, model: FittedModel, table: pa.Table, looks: Mapping[int, Look], marked: Integers
) -> Chart:
    """Draw the sampled rows. Clusters at the positions `marked` get a number and an outline."""
    axes = np.array(json.loads(table.schema.metadata[b"axes"]))
    d, scaled = len(model.features), model.scaled
    own = np.array_equal(axes, np.eye(2, d))
    # On the features themselves, the map is in the user's units.
    stretch, origin = (axes @ model.scaler.scale, axes @ model.scaler.center) if own else (1, 0)

    def placed(points: Floats) -> Any:
        return (points * stretch + origin).T

    x, y = placed(np.column_stack([table["x"], table["y"]]))
    centers = placed(scaled.centers[marked] @ axes.T)
    if model.scaler.metric == "cosine":  # a centre on the sphere is projected far from its rows
        for i, cluster in enumerate(model.ids[marked]):
            if (members := table["cluster"].to_numpy() == cluster).any():
                centers[:, i] = x[members].mean(), y[members].mean()
    names = [_feature_name(model, j) for j in range(d)] if own else _directions(model, axes)
    horizontal = _axis(names[0], x, centers[0])
    if d == 1:
        y, vertical = (
            np.arange(len(x)) * 0.618034 % 2 - 1,
            Axis("Rows, spread out to be seen", -1.1, 1.1, []),
        )
    else:
        vertical = _axis(names[1], y, centers[1])
    chart = Chart(title, horizontal, vertical, width=500, height=430)

    notes = [
        f"{len(x):,} rows, with some from every segment."
        if len(marked) == len(model.ids)
        else f"{len(x):,} rows. The {len(marked)} largest segments are numbered."
    ]
    if incomplete := int(table.schema.metadata.get(b"incomplete", 0)):
        notes.append(f"{incomplete:,} have gaps, and are placed by values drawn from the model.")
    if not own:
        notes.append(
            "They are projected on the plane that parts the centres most, so segments that overlap "
            "here may be apart in other directions."
        )
    elif (
        d == 2
        and isinstance(scaled, Voronoi)
        and model.scaler.metric == "euclidean"
        and len(model.ids) <= _MOST_CELLS
    ):
        ends = np.array([[a.low, a.high] for a in (horizontal, vertical)])
        corners = (
            np.column_stack([ends[0, [0, 1, 1, 0]], ends[1, [0, 0, 1, 1]]]) - origin
        ) / stretch
        prices = scaled.formula().first.constants
        for c, cluster in enumerate(model.ids.tolist()):
            chart.add(
                "cell",
                *placed(voronoi_cell(scaled.centers, prices, c, corners)),
                colour=looks[cluster].colour,
                edge=FAINT,
            )
        notes.append("Each cell holds the rows of one segment.")

    inside = (np.abs(horizontal.share(x) - 0.5) <= 0.5) & (np.abs(vertical.share(y) - 0.5) <= 0.5)
    sizes = (0.3 + 0.7 * table["certainty"].to_numpy() ** 3).round(1)
    clusters = table["cluster"].to_numpy()[inside].tolist()
    chart.add(
        "rows",
        x[inside],
        y[inside],
        looks=[looks[c] for c in clusters],
        sizes=sizes[inside].tolist(),
    )
    if isinstance(scaled, Mixture):
        notes.append(
            "Smaller markers are less certain."
            + " Ellipses lie at two standard deviations." * (d > 1)
        )
        for c in marked if d > 1 else ():
            ring = ellipse(axes @ scaled.centers[c], axes @ scaled.covariance(int(c)) @ axes.T)
            chart.add("ring", *placed(ring), colour=looks[int(model.ids[c])].colour)
    for c, center in zip(marked[::-1], centers.T[::-1], strict=True):
        chart.add("badge", *center, look=looks[int(model.ids[c])])
    if beyond := int((~inside).sum()):
        notes.append(f"{beyond:,} lie beyond the edges.")
    chart.note = " ".join(notes)
    return chart


def voronoi_cell(centers: Floats, prices: Floats, c: int, corners: Floats) -> Floats:
    """Return the corners (m, 2) of centre `c`'s cell, within the polygon `corners`.

    Each centre's price (k,) is added to its squared distances, as under `sizes`.
    """
    gaps = np.delete(centers, c, axis=0) - centers[c]
    # A rival's border is where `point @ gap` reaches its limit.
    limits = (np.vecdot(gaps, gaps) + np.delete(prices, c) - prices[c]) / 2
    cell = corners - centers[c]
    while (excess := cell @ gaps.T - limits).max(initial=0) > 0:
        rival = excess.max(axis=0).argmax()
        beyond, kept, limits[rival] = excess[:, rival], [], np.inf
        for i in range(len(cell)):
            if (beyond[i - 1] > 0) != (beyond[i] > 0):
                kept.append(
                    cell[i - 1]
                    + (cell[i] - cell[i - 1]) * beyond[i - 1] / (beyond[i - 1] - beyond[i])
                )
            if beyond[i] <= 0:
                kept.append(cell[i])
        cell = np.reshape(kept, (-1, 2))
    placed: Floats = cell + centers[c]
    return placed


def ellipse(center: Floats, covariance: Floats) -> Floats:
    """Return points (m, 2) on the ellipse at two standard deviations."""
    values, vectors = np.linalg.eigh(covariance)
    turns = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    ring: Floats = center + 2 * circle * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return ring


def _axis(name: str, values: Floats, centers: Floats) -> Axis:
    """Make an axis that a few stray rows do not stretch."""
    if not len(values):
        return Axis.around(name, centers)
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    near = values[np.abs(values - (low + high) / 2) <= 0.7 * (high - low)]
    return Axis.around(name, np.r_[near, centers])


def _feature_name(model: FittedModel, j: int) -> str:
    column = model.decoder.owners[j]
    return model.features[j] + ", as log(1 + value)" * column.log + ", evened" * bool(column.evened)


def _directions(model: FittedModel, axes: Floats) -> list[str]:
    names = []
    for number, axis in enumerate(axes, 1):
        leading = np.argsort(-np.abs(axis), kind="stable")[:2]
        leading = leading[np.abs(axis[leading]) > np.abs(axis).max() / 2]
        if lists := [c.name for j in leading if (c := model.decoder.owners[j]).width]:
            names.append(f"Direction {number} in {shortened(lists[0], _LONGEST_NAME)}")
            continue
        if np.square(axis[leading]).sum() < 0.15:
            names.append(f"Direction {number}: a blend of many features")
            continue
        words = [
            f"{'more' if axis[j] > 0 else 'less'} {shortened(model.features[j], _LONGEST_NAME)}"
            for j in leading
        ]
        words = words if length(", ".join(words)) <= _LONGEST_AXIS else words[:1]
        names.append(f"Direction {number}: {', '.join(words)}")
    return names
