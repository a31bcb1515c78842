"""Finds the rows that a model's centres are, among the typical rows of the last pass."""

import json
from dataclasses import replace

import numpy as np

from clustering.inputs.batch import python_value
from clustering.results.descriptions.typical import Typical
from clustering.results.stored.fitted import FittedModel


def with_medoids(model: FittedModel, typical: Typical) -> FittedModel:
    """Return `model` with its medoids' rows, and their exact values as its centres."""
    clusters, first = np.unique(typical.labels, return_index=True)
    centers, values = model.unscaled.centers.copy(), typical.values[first]
    centers[clusters] = np.where(np.isnan(values), model.scaler.mean, values)
    names = typical.rows.column_names
    table = typical.rows.take(first).select(names[: names.index("cluster") + 1])
    rows = [python_value(row) for row in table.to_struct_array()]
    # Ids may be dates, decimals or NaN, which JSON does not have.
    medoids = json.loads(json.dumps(rows, default=str), parse_constant=lambda _: None)
    unscaled = model.unscaled.rescaled(centers, np.ones(centers.shape[1]))
    return replace(model, unscaled=unscaled, medoids=tuple(medoids))
