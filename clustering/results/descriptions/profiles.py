"""The tables that describe a model's clusters: the profile, and the map of a sample."""

import json

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers
from clustering.features.scaler import quartiles
from clustering.models.contract import Partial
from clustering.randomness import stream
from clustering.results.descriptions.cluster_summary import ClusterSummary, RowSample
from clustering.results.descriptions.names import departures
from clustering.results.stored.fitted import FittedModel

_MAP_ROWS, _MAP_ROWS_EACH = 2500, 15
_MOST_GUIDES = 200  # centres, and rows, that decide a projection


def profile_table(model: FittedModel, summary: ClusterSummary) -> pa.Table:
    """Return profile.parquet, which has a row for each cluster and feature."""
    profile, sample, (k, d) = summary.profile, summary.sample, summary.profile.mean.shape
    overall, apart = profile.pooled(), departures(profile)
    members = (sample.labels == c for c in range(k))
    quarters = np.stack(
        [quartiles(sample.plain[:, own], sample.weights[own]) for own in members], 1
    )
    seen = np.where(profile.weight > 0, 1, np.nan)
    figures = {
        "weight": profile.weight,
        "mean": profile.mean * seen,
        "std": np.sqrt(profile.variance) * seen,
        **dict(zip(("q25", "median", "q75"), quarters, strict=True)),
        "overall_mean": overall.mean,
        "overall_std": np.sqrt(overall.variance),
        **dict(
            zip(
                ("overall_q25", "overall_median", "overall_q75"),
                quartiles(sample.plain, sample.weights),
                strict=True,
            )
        ),
        "departure": apart,
        "separation": (profile.weight * apart**2).sum(axis=0) / np.maximum(overall.weight, 1e-300),
    }
    sizes = summary.statistics.count
    return pa.table(
        {
            "cluster": model.ids.astype(int).repeat(d),
            "name": np.repeat(np.array(model.names, object), d),
            "rows": sizes.repeat(d),
            "feature": model.features * k,
            "category": [bool(column.category) for column in model.decoder.owners] * k,
        }
        | {
            key: pa.array(np.broadcast_to(values, (k, d)).ravel(), from_pandas=True)
            for key, values in figures.items()
        }
        | {"quartiles_from_sample": np.full(k * d, len(sample.labels) < sizes.sum())}
    )


def ranked_features(profile: pa.Table, d: int) -> Integers:
    """Return the positions of a profile's `d` features, first those that part clusters most."""
    return np.argsort(-profile["separation"].to_numpy()[:d], kind="stable")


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
