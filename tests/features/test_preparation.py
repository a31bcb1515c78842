import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.preprocessing import RobustScaler

from clustering import InputError, ScoreJob, run
from clustering.features.scaler import quartiles
from tests.reference import blobs

RANDOM = np.random.default_rng(0)
NORMAL, SKEWED = RANDOM.normal(50, 5, 1000), RANDOM.lognormal(0, 2, 1000)


def test_ids_and_row_numbers_go_to_the_labels_and_unique_measurements_stay(write, fit):
    unique = np.random.default_rng(0).choice(100_000, 1000, replace=False)
    columns = {
        "n": np.arange(1, 1001),
        "order_no": unique,
        "grams": unique,
        "sorted": np.sort(unique),
    }
    sparse = np.where(np.arange(1000) < 30, NORMAL, np.nan)
    write(**columns, hour=np.arange(1000) % 24, mach_number=NORMAL, sparse=sparse)
    result = fit(k=2)
    assert result.metrics["skipped"] == {
        "order_no": "an id",
        "n": "a row number",
        "sparse": "is 97.0% missing",
    }
    assert result.labels()[["order_no", "n"]].to_dict("list") == {
        name: list(columns[name]) for name in ("order_no", "n")
    }
    assert fit(k=2, features=["N ", "SPARSE"]).metrics["features"] == ["n", "sparse"]


def test_a_name_that_could_mean_two_columns_is_not_guessed(write, fit):
    write(x=NORMAL, X=SKEWED)
    assert fit(k=2, features="X").metrics["features"] == ["X"]
    with pytest.raises(InputError, match="no column"):
        fit(k=2, features=" x")


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 3)), max_size=12))
def test_weighted_quartiles_are_numpys_of_repeated_rows(pairs):
    values, weights = np.array([(0, 1), *pairs], float).T
    assert_allclose(
        quartiles(values[None], weights)[:, 0],
        np.percentile(values.repeat(weights.astype(int)), [25, 50, 75]),
        atol=1e-9,
    )


def test_placeholders_logs_and_robust_scaling_are_stored_and_replayed(write, fit):
    spend = (SKEWED * np.sign(NORMAL - 45)).astype("f4")
    spend[:40] = -999.9
    trained = fit(
        write(spend=spend, age=NORMAL),
        k=3,
        missing="mean",
        missing_values=-999.9,
        log="Spend",
        scale="robust",
        tol=0,
    )
    plain = np.where(np.arange(1000) < 40, np.nan, spend.astype(float))
    logged = np.c_[np.sign(plain) * np.log1p(abs(plain)), NORMAL]
    model, labels = trained.models["kmeans"], trained.labels()
    assert trained.metrics["missing"] == {"spend": 40, "age": 0}
    assert_allclose(model.scaler.scale, RobustScaler().fit(logged).scale_)
    filled = pd.DataFrame(logged).fillna(np.nanmean(logged[:, 0]))
    assert_allclose(model.centers, filled.groupby(labels.cluster).mean(), atol=1e-5)
    profile = pd.read_parquet(trained.path / "kmeans/profile.parquet").query("feature == 'spend'")
    assert_allclose(profile["mean"], pd.Series(plain).groupby(labels.cluster).mean())

    write(path="new.parquet", AGE=NORMAL, spend=spend)
    scored = run(ScoreJob(fitted=trained.path, data="new.parquet")).labels()
    pd.testing.assert_frame_equal(*(each.drop(columns="source_file") for each in (scored, labels)))


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        (np.r_[NORMAL[5:], [-200] * 5], "--missing-values -200."),
        (np.r_[NORMAL[1:], 999999], "--missing-values 999999."),
        (SKEWED, "--skew even."),
        (NORMAL.round(), None),
        (np.arange(1000) % 200 == 0, None),
        (np.r_[NORMAL[300:], [0] * 300], None),
    ],
)
def test_what_will_dominate_the_result_gets_a_warning_with_its_key(write, fit, values, remedy):
    warnings = fit(write(x=values.astype(float)), k=1).metrics["warnings"]
    assert [warning.split("add ")[-1] for warning in warnings] == ([remedy] if remedy else [])


def test_inspect_shows_each_column_and_writes_nothing(write, command, tmp_path):
    days = pd.date_range("2026-01-01", periods=4).date
    write(
        id=[4, 9, 2, 7],
        x=[1.5, -200, None, 8],
        day=days,
        name=["a", None, "b", "c"],
        w=[1, 1, 2, 2],
    )
    line = "inspect table.parquet --missing-values -200,-999 --weight w"
    found = json.loads(command(f"{line} --json").out)
    assert [
        [c[key] for key in ("name", "role", "kept", "missing", "min", "max")]
        for c in found["columns"]
    ] == [
        ["id", "skipped", True, 0, 2, 9],
        ["x", "feature", False, 0.5, 1.5, 8],
        ["day", "skipped", False, 0, "2026-01-01", "2026-01-04"],
        ["name", "skipped", False, 0.25, None, None],
        ["w", "weight", False, 0, 1, 2],
    ]
    assert "skipped: an id; kept" in command(line).out
    assert [path.name for path in tmp_path.iterdir()] == ["table.parquet"]


def test_inspect_foresees_the_spill(write, command):
    write(blobs(50_000)[0])
    tight, ample = (
        json.loads(command("inspect table.parquet --json --memory", size).out)
        for size in ("1MB", "64GB")
    )
    assert (tight["bytes"]["scratch"], ample["bytes"]["scratch"]) == (50_000 * 4 * 4, 0)


def test_what_is_beyond_the_limits_is_refused_before_any_fitting(write, command):
    write(v=[np.arange(10_001.0)] * 2, path="wide.parquet")
    write(v=list(blobs(40, 2000)[0]))
    for line, message in [
        ("wide.parquet", "limit of 10,000"),
        ("table.parquet --model gmm --covariance full --memory 4GB", "--covariance diag"),
        ("table.parquet --k 2..2000 --restarts 100", "at most 100,000 fits"),
        ("table.parquet --k 200000", "between 1 and 100,000"),
    ]:
        result = command(f"run {line}")
        assert (result.status, message in result.err, "prepare took" in result.err) == (
            2,
            True,
            False,
        )
