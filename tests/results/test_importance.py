"""importance.parquet, and the totals of the profile."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats.contingency import association


def test_each_source_column_has_its_share_of_the_variance_or_cramers_v_squared(write, fit):
    random, group = np.random.default_rng(0), np.arange(900) % 3
    vectors = random.normal(group[:, None], [1, 2, 3], (900, 3))
    columns = {
        "spend": random.normal(10 * group),
        "noise": random.normal(size=900),
        "town": np.char.add("town ", (4 * group + random.integers(0, 6, 900)).astype(str)),
        "vector": pa.FixedSizeListArray.from_arrays(vectors.ravel(), 3),
    }
    result = fit(write(**columns), features=list(columns), k=3)
    clusters = result.labels().cluster

    def between(values):
        frame = pd.DataFrame(values)
        return frame.groupby(clusters).transform("mean").var().sum() / frame.var().sum()

    found = result.table("kmeans", "importance.parquet").to_pandas()
    assert found.importance.is_monotonic_decreasing
    assert dict(found.to_numpy()) == pytest.approx(
        {
            "spend": between(columns["spend"]),
            "noise": between(columns["noise"]),
            "town": association(pd.crosstab(clusters, columns["town"])) ** 2,
            "vector": between(vectors),
        }
    )


def test_totals_are_weighted_and_count_the_outliers(write, fit):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"spend": random.normal(np.repeat([100, 750], [400, 200]), 20)})
    frame.loc[597:, "spend"] = 2e4, 5e4, 9e4
    frame = frame.assign(w=random.uniform(1, 2, 600), fees=frame.spend.where(frame.index != 598))
    result = fit(write(**frame), features="spend", describe="fees", weight="w", k=2)
    assert result.metrics["outliers"]["rows"] == 3
    totals = frame[["spend", "fees"]].mul(frame.w, axis=0).groupby(result.labels().cluster).sum()
    assert result.profile()["total"].to_pylist() == pytest.approx(totals.stack().tolist())
