"""What lets labels join back to their rows, and columns that only locate a row."""

import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

from clustering import InputError, ScoreJob, run
from tests.processes import ROOT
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


def test_the_manuals_join_in_duckdb_gives_each_row_its_label(frame, fit):
    frame = frame.assign(n=range(300), month=np.arange(300) % 3)
    frame.to_parquet("events", partition_cols=["month"], row_group_size=20)
    result = fit(
        "events", out="clustering-output", k=3, features=["x", "y"], where="n > 90 and x > 0"
    )
    [query] = re.findall(
        r"```sql\n(.*?source_row.*?)```", (ROOT / "docs/files.md").read_text(), re.S
    )
    joined = duckdb.sql(query.replace("/lake", str(Path.cwd()))).df()
    assert sorted(joined.n) == frame.query("n > 90 and x > 0").n.tolist()
    assert joined.cluster.tolist() == result.models["kmeans"].predict(joined[["x", "y"]]).tolist()


def test_a_text_files_rows_count_from_the_first_below_its_header(frame, fit):
    frame.to_csv("table.csv", index=False)
    labels = fit("table.csv", k=2, where="x > 0").labels()
    assert labels.source_row.tolist() == frame.index[frame.x > 0].tolist()
    assert set(labels.source_file) == {str(Path("table.csv").resolve())}


def test_a_kept_column_takes_the_place_of_the_source(frame, fit):
    frame.assign(source_row="mine").to_parquet("table.parquet")
    labels = fit(k=2, keep="source_row").labels()
    assert set(labels.source_row) == {"mine"} and "source_file" not in labels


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


def write_csv(frame, path, **keys):
    rows = len(next(iter(keys.values())))
    frame[:rows].assign(**keys).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("odd", ["1.10", "+49", "1,000.5", "2.", "20260305.123456789012"])
def test_a_key_that_a_float_would_respell_stays_text(frame, fit, odd):
    keys = ["1.1", "3.0", "7", odd]
    data = write_csv(frame, "table.csv", version=keys, item_id=keys)
    assert fit(data, k=2, keep="version").labels().version.tolist() == keys
    assert fit(data, k=2, features=["x", "y"]).labels().item_id.tolist() == keys


def test_kept_numbers_stay_numbers_if_floats_hold_them_or_the_job_uses_their_values(frame, fit):
    plain, prices = [0.1 + 0.2, 3.0, -1e-7, 1 / 3], ["1.10", "2.00", "3.25", "4.50"]
    data = write_csv(frame, "table.csv", plain=plain, price=prices)
    for use in ({"describe": "price"}, {"where": "price > 1"}, {"weight": "price"}):
        labels = fit(data, k=2, keep=["plain", "price"], **use).labels()
        assert (labels.plain.tolist(), labels.price.tolist()) == (plain, [1.1, 2, 3.25, 4.5])


def test_a_key_that_is_text_in_one_file_keeps_its_spelling_in_the_others(frame, fit):
    write_csv(frame, "a.csv", item_id=["3.0", "40012345678.5"])
    write_csv(frame, "b.csv", item_id=["1.10", "x"])
    frame[:2].assign(item_id=[400123456789.0, 0.5]).to_parquet("c.parquet")
    labels = fit(["a.csv", "b.csv", "c.parquet"], k=2).labels()
    assert labels.item_id.tolist() == ["3.0", "40012345678.5", "1.10", "x", "400123456789", "0.5"]
