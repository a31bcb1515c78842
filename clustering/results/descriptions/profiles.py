"""The tables that describe a model's clusters: the profile, and the map of a sample."""

import json
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from clustering.arrays import Floats, Integers
from clustering.features.moments import Moments
from clustering.features.scaler import quartiles
from clustering.models.contract import Partial
from clustering.randomness import stream
from clustering.results.descriptions.cluster_summary import ClusterSummary, RowSample
from clustering.results.descriptions.figures import as_date
from clustering.results.descriptions.names import departures
from clustering.results.stored.fitted import FittedModel

_QUARTILES = ("q25", "median", "q75")
_ROWS_AT_ONCE = 2**16  # of the profile
_MAP_ROWS, _MAP_ROWS_EACH = 2500, 15
_MOST_GUIDES = 200  # centres, and rows, that decide a projection


def profile_tables(model: FittedModel, summary: ClusterSummary) -> Iterator[pa.Table]:
    """Yield profile.parquet, some clusters at a time.

    Each cluster has a row for each feature, and then for each of the described ones.
    """
    parts = [(list(model.decoder.columns), summary.profile), *summary.described.parts()]
    columns = [column for own, _ in parts for column in own]
    features = pa.array([feature for column in columns for feature in column.features])
    kinds = [(bool(c.category), c.is_date, c.single) for c in columns]
    category, dated, single = np.repeat(kinds, [len(c.features) for c in columns], axis=0).T
    sample, sizes, width = summary.sample, summary.statistics.count, len(features)
    names, overall = pa.array(model.names), _joined(moments.pooled() for _, moments in parts)
    # The sample lacks the described levels, whose quartiles would say nothing.
    overall_quartiles = np.full((3, width), np.nan)
    overall_quartiles[:, : len(sample.plain)] = quartiles(sample.plain, sample.weights)
    separation = np.hstack([_separation(moments) for _, moments in parts])
    for start in range(0, len(sizes), step := 1 + _ROWS_AT_ONCE // width):
        own = np.s_[start : start + step]
        some = _joined(Moments(m.weight[own], m.mean[own], m.scatter[own]) for _, m in parts)
        seen, places = np.where(some.weight > 0, 1, np.nan), np.arange(len(sizes))[own]
        figures = {
            "weight": some.weight,
            "mean": some.mean * seen,
            "std": np.sqrt(some.variance) * seen,
            **dict(zip(_QUARTILES, _quartiles_by_cluster(sample, places, width), strict=True)),
            "overall_mean": np.where(overall.weight > 0, overall.mean, np.nan),
            "overall_std": np.where(overall.weight > 0, np.sqrt(overall.variance), np.nan),
            **{f"overall_{q}": x for q, x in zip(_QUARTILES, overall_quartiles, strict=True)},
            "departure": departures(some, overall),
            "separation": separation,
        }
        totals = np.where(single, some.weight * some.mean, np.nan)
        for j, name in enumerate(features.to_pylist() if summary.left_out.sums else ()):
            if name in summary.left_out.sums:
                totals[:, j] += summary.left_out.sums[name][own]
        cluster, feature = places.repeat(width), np.tile(np.arange(width), len(places))
        yield pa.table(
            {
                "cluster": model.ids[cluster].astype(int),
                "name": names.take(cluster),
                "rows": sizes[cluster],
                "feature": features.take(feature),
                "category": category[feature],
            }
            | {
                key: pa.array(np.broadcast_to(values, seen.shape).ravel(), from_pandas=True)
                for key, values in figures.items()
            }
            | {
                "quartiles_from_sample": np.full(seen.size, len(sample.labels) < sizes.sum()),
                "described": feature >= len(model.features),
                "outliers_left_out": summary.left_out.rows[cluster],
            }
            | {f"{key}_date": _dates(figures[key], dated) for key in ("mean", "median")}
            | {"total": pa.array(totals.ravel(), from_pandas=True)}
        )


def _dates(days: Floats, dated: NDArray[np.bool_]) -> pa.Array:
    """Write the figures (m, d) of the `dated` features (d,) as dates, and the others as null."""
    texts = np.full(days.shape, None)
    shown = dated & ~np.isnan(days)
    texts[shown] = list(map(as_date, days[shown]))
    return pa.array(texts.ravel(), pa.string())


def _joined(parts: Iterable[Moments]) -> Moments:
    """Put the moments of several sets of columns side by side."""
    return Moments(
        *map(np.hstack, zip(*((m.weight, m.mean, m.scatter) for m in parts), strict=True))
    )


def _separation(profile: Moments) -> Floats:
    """Return the share (d,) of each feature's variance that lies between the clusters."""
    overall = profile.pooled()
    between = np.vecdot(profile.weight.T, np.square(departures(profile, overall)).T)
    shares: Floats = between / np.maximum(overall.weight[0], 1e-300)
    return shares


def _quartiles_by_cluster(sample: RowSample, places: Integers, width: int) -> Floats:
    """Return the quartiles (3, m, width) of the clusters at the consecutive `places` (m,)."""
    found = np.full((3, len(places), width), np.nan)
    rows = np.flatnonzero((sample.labels >= places[0]) & (sample.labels <= places[-1]))
    rows = rows[np.argsort(sample.labels[rows], kind="stable")]
    counts = np.bincount(sample.labels[rows] - places[0], minlength=len(places))
    firsts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):  # clusters with as many rows make one array
        alike = np.flatnonzero(counts == count)
        members = rows[firsts[alike, None] + np.arange(count)]
        quarters = quartiles(sample.plain[:, members], sample.weights[members])
        found[:, alike, : len(sample.plain)] = quarters.transpose(0, 2, 1)
    return found


def map_table(model: FittedModel, summary: ClusterSummary) -> pa.Table:
    """Return map.parquet: sampled rows on a plane, whose `axes` (2, d) are in the metadata.

    The model draws the values that rows lack, and `incomplete` there says for how many rows.
    """
    sample, sizes = summary.sample, summary.statistics.count
    incomplete = np.isnan(sample.scaled).sum(axis=0) > 0
    if incomplete.any() and isinstance(model.scaled, Partial):
        block = np.array([*sample.scaled, sample.weights], np.float32)
        sample = sample._replace(scaled=model.scaled.completed(block, stream(0, "map"))[:-1])
    each = min(_MAP_ROWS_EACH, _MAP_ROWS / len(sizes))
    chance = np.maximum(_MAP_ROWS / sizes.sum(), each / np.maximum(sizes, 1))
    # Outliers have no weight, and would squeeze the other rows into a corner.
    shown = np.flatnonzero((sample.sampling_keys < chance[sample.labels]) & (sample.weights > 0))
    # In random order, so that no cluster is drawn over the others.
    shown = shown[np.argsort(sample.sampling_keys[shown])]
    d = len(model.features)
    own = d == 1 or (d == 2 and model.scaler.metric != "cosine")
    axes = (
        np.eye(2, d) if own else _principal_plane(model.scaled.centers, sizes / sizes.sum(), sample)
    )
    x, y = axes @ sample.scaled[:, shown]
    labels = sample.labels[shown]
    columns = {"x": x, "y": y, "cluster": model.ids[labels], "certainty": sample.certainty[shown]}
    metadata = {"axes": json.dumps(axes.tolist()), "incomplete": str(incomplete[shown].sum())}
    return pa.table(columns, metadata=metadata)


def _principal_plane(centers: Floats, shares: Floats, sample: RowSample) -> Floats:
    """Return the axes (2, d) that spread the centres most. A few rows settle any ties."""
    middle, largest = shares @ centers, np.argsort(-shares, kind="stable")[:_MOST_GUIDES]
    gaps = sample.scaled.T[np.argsort(sample.sampling_keys)[:_MOST_GUIDES]] - middle
    gaps /= np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-300  # so that no outlier decides
    apart = (centers[largest] - middle) * np.sqrt(shares[largest, None])
    guides = np.vstack(
        [apart, gaps * (np.linalg.norm(apart) or 1) / 500, np.zeros((2, len(middle)))]
    )
    axes: Floats = np.linalg.svd(guides, full_matrices=False)[2][:2]
    return axes * np.sign(axes[[0, 1], np.abs(axes).argmax(axis=1)])[:, None]
