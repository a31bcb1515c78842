from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clustering import InputError
from clustering.inputs.parquet import read_footer
from clustering.inputs.table import Table
from clustering.models.mixture.covariance import diagonals
from tests.reference import blobs


def test_each_column_that_is_no_feature_is_skipped_with_its_reason(fit):
    frame = pd.DataFrame(
        {
            "tiny": blobs(40)[0][:, 0] * 1e-12,
            "paid": [Decimal(i) / 4 for i in range(40)],
            "constant": 0.1,
            "empty": np.nan,
            "name": "a",
            "day": pd.Timestamp("2026-01-31"),
            "customerId": range(40),
        },
        index=np.arange(40) ** 2,
    )
    frame.to_parquet("table.parquet")
    result = fit(k=2)
    assert result.metrics["features"] == ["tiny", "paid"]
    assert result.metrics["skipped"] == {
        "constant": "is constant",
        "empty": "has no values",
        "name": "holds text",
        "day": "holds dates or times",
        "customerId": "an id",
        "__index_level_0__": "a pandas index",
    }
    named = ["constant", "customerId"]
    assert fit(k=2, features=named, model=["kmeans", "gmm"]).metrics["features"] == named


def test_a_folder_gives_each_row_once_in_the_order_of_its_files(write, fit):
    for name, first in (("b/1.parquet", 2), ("a.parquet", 0), ("b/2", 4)):
        write(path=f"lake/{name}", x=[first, first + 1.0], id=[first, first + 1])
    write(path="lake/empty.parquet", other=pa.array([], pa.string()))
    for marker in ("_SUCCESS", ".a.parquet.crc"):
        Path("lake", marker).touch()
    for out in ("lake/out", "lake/out", "elsewhere"):
        labels = fit(["lake", "lake/*.parquet"], k=2, out=out).labels()
        assert labels.id.tolist() == labels.row.tolist() == list(range(6))


def test_a_column_that_is_null_then_integer_then_float_is_one_numeric_column(write, fit):
    write(path="lake/1.parquet", x=pa.nulls(2), y=[1, 2])
    write(path="lake/2.parquet", y=[3, 4], x=pa.array([1, 2], pa.int8()))
    write(path="lake/3.parquet", x=[0.5, 8.5], y=[5.0, 6.0])
    result = fit("lake", k=1)
    assert result.metrics["missing"] == {"x": 2, "y": 0}
    assert_allclose(result.models["kmeans"].centers, [[3, 3.5]])


@pytest.fixture
def holes(write):
    for i in range(5):
        write(blobs(100, 2, seed=i)[0], f"lake/{i}.parquet")
    write(path="lake/5.parquet", x0=[1.0, None, np.nan, 2.0], x1=[1.0, 2.0, 3.0, -np.inf])
    return pd.read_parquet("lake").replace(-np.inf, np.nan)


@pytest.mark.parametrize(("missing", "used"), [("observed", 504), ("mean", 504), ("drop", 501)])
def test_null_nan_and_infinity_in_the_last_file_are_counted_and_handled(holes, fit, missing, used):
    result = fit("lake", k=1, missing=missing)
    assert result.metrics["missing"] == {"x0": 2, "x1": 1}
    assert result.metrics["rows"] == {"read": 504, "used": used}
    assert "x0 (2), x1 (1)" in result.metrics["warnings"][0]
    assert_array_equal(result.labels().cluster.isna(), np.arange(504) >= used)
    kept = holes.dropna() if missing == "drop" else holes
    assert_allclose(result.models["kmeans"].centers[0], kept.mean(), atol=1e-6)
    assert_allclose(result.models["kmeans"].scaler.scale, kept.std(ddof=0))


def test_missing_error_names_the_file_the_row_and_the_column(holes, fit):
    with pytest.raises(InputError, match=r'5\.parquet, row 2: column "x0"'):
        fit("lake", missing="error")


def test_a_skipped_column_drops_no_row(write, fit):
    write(x=[1.0, 2, 3, 10], empty=[np.nan] * 4, constant=[1, 1, 1, None])
    result = fit(k=1, missing="drop")
    assert result.metrics["rows"]["used"] == 4
    assert result.models["kmeans"].scaler.mean == [4]


@pytest.mark.parametrize("scale", ["standard", "none"])
def test_float32_groups_far_apart_keep_their_unit_spread(write, fit, scale):
    noise = np.random.default_rng(0).normal(size=(2, 4000, 2))
    groups = (noise + np.array([-20_000, 20_000])[:, None, None]).astype(np.float32)
    result = fit(write(groups.reshape(-1, 2)), k="1,2", model=["kmeans", "gmm"], scale=scale)
    unit = result.models["gmm"].scaler.scale
    error = (groups.var(axis=1, dtype=float) / unit**2).sum() * 4000
    assert result.metrics["models"]["kmeans"]["sweep"][1]["objective"] == pytest.approx(error, 1e-4)
    assert_allclose(diagonals(result.models["gmm"].unscaled.covariances), 1, atol=0.06)


def test_a_sweep_skips_each_k_above_the_distinct_rows_with_a_warning(write, fit):
    write(np.tile([(0, 0), (0, 1), (5, 0), (5, 3)], (25, 1)))
    metrics = fit(k="2..7", model=["kmeans", "gmm"]).metrics
    assert "only 4 distinct rows, so K 5, 6, 7" in metrics["warnings"][0]
    for model in metrics["models"].values():
        assert [entry["k"] for entry in model["sweep"]] == [2, 3, 4]
        assert min(model["sizes"]) > 0


def test_files_of_other_writers_give_pyarrows_values_or_a_clear_message(public_data, fit):
    clustered = 0
    for path in sorted((public_data / "parquet").iterdir()):
        try:
            model = fit(path, k=1).models["kmeans"]
        except InputError as error:
            assert "no numeric column" in str(error)
            continue
        expected = pq.read_table(path, columns=model.features).to_pandas().astype(float)
        assert_allclose(model.scaler.mean, expected.mean(), rtol=1e-9, atol=1e-12)
        clustered += 1
    assert clustered >= 10


def test_a_large_row_group_is_read_in_pieces(write):
    rows = np.random.default_rng(0).normal(size=(4_000_000, 2))
    [span] = Table.of("", [read_footer(Path(write(rows, group_rows=len(rows))))]).spans(2)
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() - before for _ in span.read(["x0", "x1"])]
    assert len(held) == 16
    assert max(held) < rows.nbytes / 4


def test_small_files_are_gathered_into_few_blocks(write):
    parts = [read_footer(Path(write(np.ones((1000, 2)), f"{i}.parquet"))) for i in range(200)]
    assert [len(span.groups) for span in Table.of("", parts).spans(2)] == [87, 87, 26]
