"""The tables that describe a model's clusters: the profile, and the map of a sample."""

import json

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats
from clustering.features.scaler import quartiles
from clustering.models.contract import Partial
from clustering.randomness import stream
from clustering.results.descriptions.cluster_summary import Glimpse, Portrait
from clustering.results.descriptions.names import departures
from clustering.results.stored.fitted import FittedModel

_MAP_ROWS, _MAP_ROWS_EACH = 2500, 15
_MOST_GUIDES = 200  # centres, and rows, that decide a projection


def profile_table(model: FittedModel, portrait: Portrait) -> pa.Table:
    profile, glimpse, (k, d) = portrait.profile, portrait.glimpse, portrait.profile.mean.shape
    overall, apart = profile.pooled(), departures(profile)
    members = (glimpse.labels == c for c in range(k))
    quarters = np.stack(
        [quartiles(glimpse.plain[:, own], glimpse.weights[own]) for own in members], 1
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
                quartiles(glimpse.plain, glimpse.weights),
                strict=True,
            )
        ),
        "departure": apart,
        "separation": (profile.weight * apart**2).sum(axis=0) / np.maximum(overall.weight, 1e-300),
    }
    sizes = portrait.statistics.count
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
        | {"quartiles_from_sample": np.full(k * d, len(glimpse.labels) < sizes.sum())}
    )


def map_table(model: FittedModel, portrait: Portrait) -> pa.Table:
    """A sample's places on a plane of the scaled space, whose `axes` (2, d) are in the metadata.

    The model draws the values that rows lack, and `incomplete` there says for how many rows.
    """
    glimpse, sizes = portrait.glimpse, portrait.statistics.count
    incomplete = np.isnan(glimpse.scaled).sum(axis=0) > 0
    if incomplete.any() and isinstance(model.scaled, Partial):
        block = np.array([*glimpse.scaled, glimpse.weights], np.float32)
        glimpse = glimpse._replace(scaled=model.scaled.completed(block, stream(0, "map"))[:-1])
    each = min(_MAP_ROWS_EACH, _MAP_ROWS / len(sizes))
    chance = np.maximum(_MAP_ROWS / sizes.sum(), each / np.maximum(sizes, 1))
    shown = np.flatnonzero(glimpse.sampling_keys < chance[glimpse.labels])
    shown = shown[
        np.argsort(glimpse.sampling_keys[shown])
    ]  # so that no cluster is drawn over the others
    d = len(model.features)
    own = d == 1 or (d == 2 and model.scaler.metric != "cosine")
    axes = (
        np.eye(2, d) if own else _telling_plane(model.scaled.centers, sizes / sizes.sum(), glimpse)
    )
    x, y = axes @ glimpse.scaled[:, shown]
    labels = glimpse.labels[shown]
    columns = {"x": x, "y": y, "cluster": model.ids[labels], "certainty": glimpse.certainty[shown]}
    metadata = {"axes": json.dumps(axes.tolist()), "incomplete": str(incomplete[shown].sum())}
    return pa.table(columns, metadata=metadata)


def _telling_plane(centers: Floats, shares: Floats, glimpse: Glimpse) -> Floats:
    """(2, d) where the centres are furthest apart. A few rows settle what they leave open."""
    middle, largest = shares @ centers, np.argsort(-shares, kind="stable")[:_MOST_GUIDES]
    gaps = glimpse.scaled.T[np.argsort(glimpse.sampling_keys)[:_MOST_GUIDES]] - middle
    gaps /= np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-300  # so that no outlier decides
    apart = (centers[largest] - middle) * np.sqrt(shares[largest, None])
    guides = np.vstack(
        [apart, gaps * (np.linalg.norm(apart) or 1) / 500, np.zeros((2, len(middle)))]
    )
    axes: Floats = np.linalg.svd(guides, full_matrices=False)[2][:2]
    return axes * np.sign(axes[[0, 1], np.abs(axes).argmax(axis=1)])[:, None]
