"""Describes the answers that were not published, from the rows that labelling has sampled."""

from dataclasses import replace
from typing import Any

import numpy as np

from clustering.features.moments import Moments
from clustering.models.contract import Model
from clustering.results.descriptions.cluster_summary import RowSample
from clustering.results.descriptions.names import name_clusters
from clustering.results.stored.fitted import FittedModel


def alternative(other: Model, published: FittedModel, sample: RowSample) -> dict[str, Any]:
    """Return the entry of metrics.json for an `other` model of the scaled space, largest first."""
    block, k = np.array([*sample.scaled, sample.weights], np.float32), len(other.centers)
    weights = sample.weights.astype(float)
    other = other.reordered(np.argsort(-np.bincount(other.labels(block), weights, k)))
    labels = other.labels(block).astype(np.int32)
    plain = np.ascontiguousarray(sample.plain[: len(sample.scaled)], float)
    named = replace(published, unscaled=other, ids=np.arange(k))
    return {
        "model": other.name,
        "k": k,
        "shares": (np.bincount(labels, weights, k) / weights.sum()).tolist(),
        "names": name_clusters(named, Moments.of(list(plain), weights, labels, k)),
    }
