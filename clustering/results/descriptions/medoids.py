"""Finds the rows that a model's centres are, among the typical rows of the last pass."""

import json
from dataclasses import replace

import numpy as np

from clustering.results.descriptions.cluster_summary import Typical
from clustering.results.stored.fitted import FittedModel


def with_medoids(model: FittedModel, typical: Typical) -> FittedModel:
    """Its centres get back the digits that scaling to float32 took from them."""
    clusters, first = np.unique(typical.labels, return_index=True)
    centers, values = model.centers.copy(), typical.values[first]
    centers[clusters] = np.where(np.isnan(values), model.scaler.mean, values)
    names = typical.rows.column_names
    rows = typical.rows.take(first).select(names[: names.index("cluster") + 1]).to_pylist()
    # Ids may be dates, decimals or NaN, which JSON does not have.
    medoids = json.loads(json.dumps(rows, default=str), parse_constant=lambda _: None)
    unscaled = model.unscaled.rescaled(centers, np.ones(centers.shape[1]))
    return replace(model, unscaled=unscaled, medoids=tuple(medoids))
