from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from clustering import InputError, ScoreJob, run
from clustering.job.files import make_job


def groups(n=600):
    centers = np.array([[0.0, 0, 0], [8, 0, 8], [4, 8, 0]])
    return centers[np.arange(n) % 3] + np.random.default_rng(0).normal(size=(n, 3))


def flagged(result, model=None):
    return np.flatnonzero(result.labels(model).outlier).tolist()


@pytest.mark.parametrize("model", ["kmeans", "gmm", "kmedoids", "hierarchical"])
def test_the_fit_is_that_of_the_table_without_its_strays(write, fit, model):
    rows = groups()
    rows[17, 0], rows[90, 2] = 1e60, -900
    result = fit(write(rows), k=3, model=model)
    clean = fit(write(np.delete(rows, [17, 90], axis=0), "clean.parquet"), k=3, model=model)
    ours, theirs = (r.metrics["models"][model] for r in (result, clean))
    assert flagged(result) == [17, 90]
    assert sum(ours["sizes"]) == result.labels().cluster.count() == 600
    assert ours["objective"] == pytest.approx(theirs["objective"])
    assert_allclose(result.models[model].centers, clean.models[model].centers, atol=1e-5)
    assert_allclose(result.profile(model)["std"], clean.profile(model)["std"])

    scored = run(ScoreJob(fitted=result.path, data="table.parquet"))
    pd.testing.assert_frame_equal(scored.labels(), result.labels())
    assert scored.metrics["models"][model]["objective"] == pytest.approx(ours["objective"])
    assert not scored.metrics["drift"]["alert"]
    predicted = result.models[model].predict(pd.read_parquet("table.parquet"))
    assert_array_equal(predicted, result.labels().cluster)


def test_strays_are_counted_and_shown(write, command):
    rows = groups()
    rows[17, 1] = 123456
    write(rows)
    assert "set 1 of those rows aside" in command("inspect table.parquet").out
    said = command("run table.parquet --k 3 --out out").out
    assert "1 row is far from every cluster, in x1 (1)" in said
    assert "<td>17</td><td>x1</td><td>123,456</td>" in Path("out/latest/report.html").read_text()


def test_scattered_values_do_not_hide_each_other_but_close_ones_are_a_group(write, fit):
    rows = groups()
    rows[:6, 0] = [2e5, 3e5, 4e5, 5e5, 6e5, 7e5]
    assert flagged(fit(write(rows), k=3)) == [*range(6)]
    rows[:6, 0] = 5e5 + np.arange(6)
    assert flagged(fit(write(rows), k=3)) == []
    assert flagged(fit(k=3, min_share=0.01)) == []
    assert flagged(fit(k=3, min_share=0.011)) == [*range(6)]


@pytest.mark.parametrize(("size", "aside"), [(49, 49), (50, 0)])
def test_min_share_is_exact_beyond_the_random_rows(write, fit, size, aside):
    rows = groups(100_000)
    rows[:size] += 500
    rows[-1, 1] = -1e7
    result = fit(write(rows), k=4)
    assert flagged(result) == [*range(aside), 99_999]
    assert (size in result.metrics["models"]["kmeans"]["sizes"]) == (not aside)


@pytest.mark.parametrize("n", [12, 150, 50_000])
def test_ordinary_columns_lose_no_row_and_cost_no_pass(write, fit, n):
    random = np.random.default_rng(0)
    write(
        groups(n),
        skewed=random.lognormal(0, 0.6, n),
        waits=random.exponential(size=n),
        counts=random.poisson(1, n),
        rare=(np.arange(n) == 5) * 1,
    )
    result = fit(k=2)
    assert result.metrics["outliers"]["rows"] == 0
    assert result.metrics["passes"] == fit(k=2, min_share=0).metrics["passes"]


def test_heavy_rows_and_known_classes_are_no_strays(write, fit):
    rows, first = groups(), np.arange(600) == 0
    rows[0] = 900
    write(rows, w=np.where(first, 50, 1), c=np.where(first, "far", None))
    assert flagged(fit(k=4, exclude="w")) == [0]
    assert flagged(fit(k=4, weight="w")) == []
    assert flagged(fit(k=4, exclude="w", model="gmm", label="c")) == []


def test_a_list_is_fenced_as_one_vector(write, fit):
    rows = np.c_[groups(), np.arange(600) == 3]
    rows[8, 0] = 900
    assert flagged(fit(write(v=list(rows)), k=3)) == [8]
    assert flagged(fit(k=3, metric="cosine")) == []


def test_nearly_constant_columns_lose_their_odd_rows_unless_those_are_many(write, fit):
    odd = np.eye(600)[:, :80] * 7
    assert flagged(fit(write(np.c_[groups(), odd[:, :2]]), k=3)) == [0, 1]
    result = fit(write(np.c_[groups(), odd]), k=3)
    assert flagged(result) == []
    assert "too many to be strays" in result.metrics["warnings"][0]


def test_scoring_flags_by_the_fences_of_training_and_drift_sees_those_rows(write, fit):
    trained = fit(write(groups()), k=3, model="kmeans,gmm")
    scored = run(ScoreJob(fitted=trained.path, data=write(groups() + np.r_[1000, 0, 0])))
    assert len(flagged(scored, "gmm")) == scored.metrics["outliers"]["rows"] == 600
    assert "the mean of x0 rose" in scored.metrics["drift"]["reasons"][0]
    with pytest.raises(InputError, match="too large"):
        run(ScoreJob(fitted=trained.path, data=write(groups() * 1e200)))


def test_a_kept_column_keeps_the_name_outlier(write, fit):
    labels = fit(write(groups(), outlier=["no"] * 600), k=3, keep="outlier").labels()
    assert (labels.outlier[0], labels.is_outlier[0]) == ("no", False)


def test_a_job_stored_without_min_share_sets_nothing_aside(write, fit):
    rows = groups()
    rows[0] = 900
    stored = yaml.safe_load((fit(write(rows), k=3).path / "job.yaml").read_text())
    assert stored.pop("min_share") == 0.0005
    Path("old.yaml").write_text(yaml.safe_dump(stored))
    Path("own.yaml").write_text("data: table.parquet\nscale: standard")
    assert flagged(run(make_job({"out": "again"}, Path("old.yaml")))) == []
    assert make_job({}, Path("own.yaml")).min_share == 0.0005
