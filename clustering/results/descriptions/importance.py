"""How much each source column tells the clusters apart."""

import numpy as np
import pyarrow as pa

from clustering.features.decoding import Decoder


def importance_table(decoder: Decoder, profile: pa.Table, k: int) -> pa.Table:
    """Return importance.parquet, highest first, from the first rows of a `profile` of k clusters.

    For a number or a list, it is the share of the variance that lies between the clusters. For a
    category it is the square of Cramér's V, which is that share for a flag, and does not shrink
    with the number of levels.
    """
    separation, mean, deviation = (
        np.nan_to_num(profile[key].to_numpy())
        for key in ("separation", "overall_mean", "overall_std")
    )
    found = []
    for column, own in zip(decoder.columns, decoder.places, strict=True):
        if column.category:
            freedom = min(k, int(np.count_nonzero(mean[own]))) - 1
            found.append(separation[own] @ (1 - mean[own]) / max(freedom, 1))
        else:
            variance = np.square(deviation[own])
            found.append(separation[own] @ variance / (variance.sum() or 1))
    names = [column.name for column in decoder.columns]
    table = pa.table({"column": names, "importance": np.clip(found, 0, 1)})
    return table.take(np.argsort(-np.round(found, 9), kind="stable"))
