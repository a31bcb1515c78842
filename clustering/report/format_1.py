"""Fills in what the page needs, and the earliest runs did not store."""

from typing import Any

import numpy as np
import pyarrow as pa

from clustering.features.decoding import Decoder
from clustering.features.moments import Moments
from clustering.results.descriptions.names import departures

NO_METRICS: dict[str, Any] = {"date": "", "agreement": [], "versions": {}}


def completed_profile(table: pa.Table, decoder: Decoder) -> pa.Table:
    """Add the overall figures to a whole profile that has only weights, means and deviations."""
    weight, mean, deviation = (
        np.nan_to_num(table[key].to_numpy()).reshape(-1, len(decoder.features))
        for key in ("weight", "mean", "std")
    )
    moments = Moments(weight, mean, weight * deviation**2)
    overall = moments.pooled()
    apart = departures(moments, overall)
    figures: dict[str, Any] = {
        "category": [bool(column.category) for column in decoder.owners],
        "overall_mean": overall.mean,
        "overall_std": np.sqrt(overall.variance),
        "departure": apart,
        "separation": np.average(apart**2, 0, weight),
        "quartiles_from_sample": False,
        **dict.fromkeys(("q25", "q75", "overall_q25"), np.nan),
    }
    for key, values in figures.items():
        table = table.append_column(key, pa.array(np.broadcast_to(values, mean.shape).ravel()))
    return table
