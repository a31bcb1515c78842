"""Describes the answers that were not published, from the rows that labelling has sampled."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from clustering.features.moments import Moments
from clustering.models.contract import Model
from clustering.results.descriptions.cluster_summary import ClusterSummary
from clustering.results.descriptions.facts import Facts
from clustering.results.descriptions.names import name_clusters
from clustering.results.stored.fitted import FittedModel


def alternatives(
    others: Iterable[Model], published: FittedModel, summary: ClusterSummary, facts: Facts
) -> Iterator[dict[str, Any]]:
    """Yield the entries of metrics.json for `others` of the scaled space, largest cluster first."""
    sample = summary.sample
    block = np.array([*sample.scaled, sample.weights], np.float32)
    plain = np.ascontiguousarray(sample.plain[: len(sample.scaled)], float)
    weights = sample.weights.astype(float)
    for other in others:
        k = len(other.centers)
        sizes = np.bincount(other.labels(block), weights, k)
        if not sizes.all():  # a cluster without rows has no share and no name
            continue
        ordered = other.reordered(order := np.argsort(-sizes))
        labels = ordered.labels(block).astype(np.int32)
        named = replace(published, unscaled=ordered, ids=np.arange(k))
        profile = Moments.of(list(plain), weights, labels, k)
        words = summary.texts.names_if(sample.sampling_keys, labels, weights, k)
        yield {
            "model": other.name,
            "k": k,
            "shares": (sizes[order] / weights.sum()).tolist(),
            "names": name_clusters(named, profile, facts, words),
        }
