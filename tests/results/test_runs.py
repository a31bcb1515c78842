import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from clustering import InputError, ScoreJob, load_model, run
from tests.reference import blobs, nearest, responsibilities, stored

BOTH = ["kmeans", "gmm"]


def test_a_run_folder_has_the_documented_files(write, fit):
    rows, groups = blobs()
    result = fit(write(rows), out="out", k="2..6", model=BOTH)
    pointer = json.loads(Path("out/latest.json").read_text())
    assert [period["run"] for period in pointer.pop("history")] == [result.path.name]
    assert pointer == {"format": 3, "run": f"runs/{result.path.name}"}
    assert Path("out/latest").resolve() == result.path == Path(result.metrics["path"])
    assert sorted(path.name for path in Path("out").iterdir()) == ["latest", "latest.json", "runs"]
    each = [
        "labels/part-000000.parquet",
        "importance.parquet",
        "model.json",
        "profile.parquet",
        "map.parquet",
        "segments.parquet",
        "typical.parquet",
    ]
    assert {str(p.relative_to(result.path)) for p in result.path.rglob("*.*")} == {
        *("history.parquet", "job.yaml", "metrics.json", "sweep.parquet"),
        *("report.html", "shares.parquet"),
        *(f"alternatives/{n + 1}/model.json" for n in range(len(result.metrics["alternatives"]))),
        *(f"{model}/{file}" for model in BOTH for file in each),
    }
    last = ["outlier", "source_file", "source_row"]
    assert list(result.labels("kmeans")) == ["row", "cluster", "distance", *last]
    assert list(result.labels("gmm")) == ["row", "cluster", "probability", "log_density", *last]
    for name, model in result.metrics["models"].items():
        labels = result.labels(name)
        assert labels.row.tolist() == list(range(len(rows)))
        assert adjusted_rand_score(labels.cluster, groups) > 0.99
        assert (
            model["sizes"] == np.bincount(labels.cluster).tolist() == sorted(model["sizes"])[::-1]
        )


@pytest.mark.parametrize("scale", ["standard", "none"])
@pytest.mark.parametrize("covariance", ["full", "diag", "tied", "spherical"])
def test_what_is_published_follows_from_model_json_and_the_input(write, fit, scale, covariance):
    rows = blobs(spread=2)[0] * [1, 30, 0.2] + 500
    weights = np.random.default_rng(0).uniform(0, 3, len(rows))
    keys = {"scale": scale, "covariance": covariance, "probabilities": True}
    result = fit(write(rows, w=weights), k=3, model=BOTH, weight="w", **keys)
    unit = (
        np.sqrt(np.diag(np.cov(rows.T, aweights=weights, ddof=0)))
        if scale == "standard"
        else np.ones(3)
    )
    objectives = {name: model["objective"] for name, model in result.metrics["models"].items()}

    labels, squares = nearest(rows / unit, stored(result, "kmeans")["centers"] / unit)
    assert objectives["kmeans"] == pytest.approx(weights @ squares, rel=1e-6)
    assert_array_equal(result.labels("kmeans").cluster, labels)
    assert_allclose(result.labels("kmeans").distance, np.sqrt(squares), atol=1e-4)
    profile = pd.read_parquet(result.path / "kmeans/profile.parquet").query("cluster == 1")
    assert_allclose(profile["mean"], np.average(rows, axis=0, weights=weights * (labels == 1)))

    mixture = stored(result, "gmm")
    shares, densities = responsibilities(
        rows, *(mixture[key] for key in ("weights", "centers", "covariances"))
    )
    expected = np.average(densities, weights=weights) + np.log(unit).sum()
    assert objectives["gmm"] == pytest.approx(expected, abs=1e-5)
    assert_allclose(result.labels("gmm").filter(like="probability_"), shares, atol=1e-4)


def test_a_weight_of_2_equals_a_repeated_row_from_scaling_to_metrics(write, fit):
    rows = blobs()[0]
    weights = np.where(rows[:, 0] > np.median(rows[:, 0]), 2, 1)
    weighted = fit(write(rows, w=weights), k=4, model=BOTH, weight="w", covariance="full")
    repeated = fit(write(np.repeat(rows, weights, axis=0)), k=4, model=BOTH, covariance="full")
    for name in BOTH:
        objectives = [
            result.metrics["models"][name]["objective"] for result in (weighted, repeated)
        ]
        assert objectives[0] == pytest.approx(objectives[1], rel=1e-5)
        assert_allclose(
            *(np.sort(r.models[name].centers, axis=0) for r in (weighted, repeated)), atol=1e-4
        )


@pytest.mark.parametrize("missing", ["observed", "mean", "drop"])
def test_scoring_the_training_rows_gives_the_training_labels(write, fit, missing):
    rows = blobs(90_000, spread=2)[0].round()
    rows[::11, 1] = np.nan
    weights = np.arange(len(rows)) % 3
    trained = fit(
        write(rows, w=weights), out="out", k=4, model=BOTH, missing=missing, weight="w", restarts=1
    )
    shuffled = pd.read_parquet("table.parquet")[["x2", "w", "x0", "x1"]].assign(note="new")
    shuffled.to_parquet("new.parquet", row_group_size=7000)
    scored = run(ScoreJob(fitted="out", data="new.parquet", out="scores"))
    for name in BOTH:
        labels = (result.labels(name).drop(columns="source_file") for result in (scored, trained))
        pd.testing.assert_frame_equal(*labels, check_exact=True)
        objectives = [result.metrics["models"][name]["objective"] for result in (scored, trained)]
        assert objectives[0] == pytest.approx(objectives[1], rel=1e-7)  # float32 tiles
        assert_array_equal(
            load_model("out", name).predict(shuffled), trained.labels(name).cluster.fillna(-1)
        )
    assert scored.metrics["missing"] == trained.metrics["missing"]
    assert not (scored.path / "sweep.parquet").exists()


def test_the_stored_job_repeats_the_result_from_any_folder(write, fit, command, monkeypatch):
    first = fit(write(blobs(spread=1)[0]), k="2..4", seed=7)
    monkeypatch.chdir(first.path)
    assert json.loads(command("run job.yaml --json").out)["models"] == first.metrics["models"]


def test_kept_columns_are_copied_and_never_overwrite_ours(write, fit):
    ids = [f"{i:05}" for i in range(50)]
    write(blobs(50)[0], user_id=ids, cluster=ids[::-1], input_cluster=ids, row=range(50, 100))
    assert fit(k=2, exclude="row").labels().user_id.tolist() == ids
    labels = fit(k=2, keep=["cluster", "input_cluster", "row"]).labels()
    assert labels.input_input_cluster.tolist() == ids[::-1]
    assert labels.input_cluster.tolist() == ids
    assert (labels.input_row - labels.row == 50).all()


def test_a_failure_while_writing_leaves_the_last_run_as_it_was(write, fit, monkeypatch):
    fit(write(blobs()[0]), out="out", k=2)
    before = {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}
    monkeypatch.setattr("clustering.stages.publish.write_document", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit(out="out", k=3)
    shutil.rmtree("out/.work/checkpoints", ignore_errors=True)  # kept for the next attempt
    with suppress(FileNotFoundError):
        Path("out/.work").rmdir()
    assert {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")} == before


def test_a_model_opens_from_its_file_its_run_or_its_output_folder(write, fit):
    result = fit(write(blobs()[0]), out="out", k=3, model=BOTH)
    for path in ("out", "out/latest", result.path, result.path / "gmm/model.json"):
        assert load_model(path, "gmm").centers.tolist() == stored(result, "gmm")["centers"]
    with pytest.raises(InputError, match="kmeans, gmm"):
        load_model("out")
    with pytest.raises(InputError, match='no column "x2"'):
        load_model("out", "gmm").predict(pa.table({"x0": [1], "x1": [2]}))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format": 99}, "Upgrade"),
        ({"centers": [[1.0]]}, "damaged"),
        ({"weights": [1.0]}, "damaged"),
        ({"covariances": np.zeros((2, 3, 3)).tolist()}, "damaged"),
        ({"scaler": None}, "damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(write, fit, edit, message):
    Path("model.json").write_text(
        json.dumps(stored(fit(write(blobs()[0]), k=2, model="gmm"), "gmm") | edit)
    )
    with pytest.raises(InputError, match=message):
        load_model("model.json")


def test_a_fit_that_runs_out_of_iterations_is_published_with_a_warning(write, fit):
    metrics = fit(write(blobs(spread=0)[0]), k=6, model=BOTH, max_iter=1).metrics
    assert [model["converged"] for model in metrics["models"].values()] == [False, False]
    assert sum("--max-iter" in warning for warning in metrics["warnings"]) == 2


def test_one_huge_value_does_not_cost_the_other_rows_their_digits(write, fit):
    rows = np.r_[blobs(d=2)[0], [[1e12, 0]]]
    result = fit(write(rows), k=5, scale="none")
    squares = nearest(rows[:-1], result.models["kmeans"].centers)[1]
    assert result.metrics["models"]["kmeans"]["objective"] == pytest.approx(squares.sum(), 1e-5)


def test_scoring_keeps_the_columns_that_training_kept(write, fit):
    trained = fit(write(blobs(50)[0], n=range(50)), k=2)
    assert list(run(ScoreJob(fitted=trained.path, data="table.parquet")).labels())[:2] == [
        "row",
        "n",
    ]


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("us"), pa.list_(pa.date32())])
def test_a_medoid_keeps_a_date_past_the_year_9999(write, fit, kind):
    days = pa.array([0, 0, 0, 3_000_000, 3_000_000, 3_000_000], pa.date32())
    until = pa.ListArray.from_arrays(range(7), days) if pa.types.is_list(kind) else days.cast(kind)
    result = fit(write(x=[1, 2, 3, 8, 9, 10], until=until), model="kmedoids", k=2, keep="until")
    found = {medoid["row"]: str(medoid["until"]) for medoid in result.models["kmedoids"].medoids}
    assert "1970-01-01" in found[1] and "10183-09-21" in found[4]
