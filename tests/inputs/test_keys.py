"""What lets labels join back to their rows, and columns that only locate a row."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from clustering import InputError, ScoreJob, run
from tests.reference import blobs


@pytest.fixture
def frame():
    return pd.DataFrame(blobs(300, 2)[0], columns=["x", "y"])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1001, 1301, name="account"),
        pd.RangeIndex(900, 0, -3, name="account"),
        pd.Index([f"a{i}" for i in range(300)], name="account"),
        pd.MultiIndex.from_product([["a", "b", "c"], range(100)], names=["shop", "account"]),
    ],
)
def test_a_named_pandas_index_is_kept(frame, fit, index):
    frame.set_axis(index).to_parquet("table.parquet", row_group_size=70)
    trained = fit(k=2, where="x > 0")
    scored = run(ScoreJob(data="table.parquet", fitted=trained.path, where="x > 0"))
    assert trained.metrics["features"] == ["x", "y"]
    for result in (trained, scored):
        assert result.labels().set_index(index.names).index.tolist() == index[frame.x > 0].tolist()


def test_where_can_name_a_range_index(frame, fit):
    frame.set_axis(pd.RangeIndex(1001, 1301, name="account")).to_parquet("table.parquet")
    assert fit(k=2, where="account > 1200").labels().account.tolist() == list(range(1201, 1301))


def test_an_unnamed_index_and_the_range_of_other_rows_are_not_kept(frame, fit):
    frame.set_axis(np.arange(300) ** 2).to_parquet("table.parquet")
    frame = frame.set_axis(pd.RangeIndex(1, 301, name="account")).assign(part=frame.x.values > 0)
    frame.to_parquet("lake", partition_cols=["part"])
    for data in ("table.parquet", "lake"):
        assert list(fit(data, k=2).labels())[:2] == ["row", "cluster"]


def test_partition_columns_are_features_only_if_named(frame, fit):
    frame.assign(month=np.arange(300) % 12).to_parquet("lake", partition_cols=["month"])
    metrics = fit("lake", k=2).metrics
    assert (metrics["features"], metrics["skipped"]) == (
        ["x", "y"],
        {"month": "a partition column"},
    )
    assert fit("lake", k=2, features=["x", "month"]).metrics["features"] == ["x", "month"]


def test_a_type_that_arrow_cannot_read_is_named(fit):
    pl.DataFrame({"x": [1.0], "big": pl.Series([1], dtype=pl.Int128)}).write_parquet("t.parquet")
    with pytest.raises(InputError, match=r'Arrow cannot read a type .* Cast "big" to') as caught:
        fit("t.parquet")
    assert "damaged" not in str(caught.value)
