"""Where the rows of each earlier segment went in a refit."""

import numpy as np
import pyarrow as pa

from clustering.results.descriptions.crosstab import Crosstab
from clustering.results.stored.fitted import FittedModel


def moves_table(moves: Crosstab, predecessor: FittedModel, model: FittedModel) -> pa.Table:
    """Return moves.parquet, from the rows by their place in the `predecessor` and the `model`."""
    order = np.lexsort((moves.second, -moves.weight, moves.first))
    before, names = moves.first[order], predecessor.names or [""] * len(predecessor.ids)
    return pa.table(
        {
            "previous_cluster": predecessor.ids[before].astype(int),
            "previous_segment": pa.array(names, pa.string()).take(before),
            "cluster": model.ids[moves.second[order]].astype(int),
            "rows": moves.weight[order].astype(int),
        }
    )
