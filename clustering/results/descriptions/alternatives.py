"""Describes the answers that were not published, from the rows that labelling has sampled."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from clustering.arrays import Integers
from clustering.features.moments import Moments
from clustering.results.descriptions.cluster_summary import ClusterSummary
from clustering.results.descriptions.crosstab import Crosstab
from clustering.results.descriptions.facts import Facts
from clustering.results.descriptions.kept_names import untouched, with_kept_names
from clustering.results.descriptions.names import name_clusters
from clustering.results.stored.fitted import FittedModel


def alternatives(
    others: Iterable[FittedModel], published: FittedModel, summary: ClusterSummary, facts: Facts
) -> Iterator[tuple[FittedModel, dict[str, Any]]]:
    """Yield each of the `others`, named and largest cluster first, and its entry of metrics."""
    sample, d = summary.sample, len(published.features)
    block = np.array([*sample.scaled, sample.weights], np.float32)
    plain, weights = np.ascontiguousarray(sample.plain[:d], float), sample.weights.astype(float)
    for other in others:
        k, labels = len(other.ids), other.scaled.labels(block)
        sizes = np.bincount(labels, weights, k)
        if not sizes.all():  # a cluster without rows has no share and no name
            continue
        ids = np.argsort(np.argsort(-sizes)).astype(np.int32)
        other, labels = other.anonymous().numbered(ids, 0), ids[labels]
        profile = Moments.of(list(plain), weights, labels, k)
        words = summary.texts.names_if(sample.sampling_keys, labels, weights, k)
        other = replace(other, names=name_clusters(other, profile, facts, words))
        moves = Crosstab.of(sample.labels, labels, weights / weights.sum())
        other = with_kept_names(other, published, untouched(moves))
        cells = moves.second.tolist(), published.ids[moves.first].tolist(), moves.weight.tolist()
        entry = {
            "model": other.name,
            "k": k,
            "shares": (np.sort(sizes)[::-1] / weights.sum()).tolist(),
            "names": other.names,
            "described": _described(summary, labels),
            "cells": sorted(cell for cell in zip(*cells, strict=True) if cell[2]),
        }
        yield other, entry


def _described(summary: ClusterSummary, labels: Integers) -> dict[str, list[float | None]]:
    """Return each described number's mean, and each level's share, in the sample's clusters."""
    sample, found = summary.sample, dict[str, list[float | None]]()
    numbers, weights = sample.plain[len(sample.scaled) :], sample.weights.astype(float)
    parts = summary.described.parts_of_sample(numbers, sample.levels, labels, weights)
    for columns, moments in parts:
        features = (feature for column in columns for feature in column.features)
        means = np.ma.masked_invalid(np.where(moments.weight > 0, moments.mean, np.nan))
        found |= dict(zip(features, means.T.tolist(), strict=True))
    return found
