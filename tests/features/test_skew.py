import json

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from clustering import Job, ScoreJob, load_model, run
from clustering.features.skew import evening
from clustering.job.files import make_job

RANDOM = np.random.default_rng(0)
GROUPS = RANDOM.choice(3, 1500, p=[0.6, 0.3, 0.1])
NOISE = RANDOM.normal(size=(2, 1500))
SPEND = np.array([20, 300, 4000])[GROUPS] * np.exp(0.4 * NOISE[0])
VISITS = np.array([10, 20, 30])[GROUPS] + 3 * NOISE[1]
TAIL = RANDOM.lognormal(size=1500)


def scale_of(values):
    return evening(values, np.ones(len(values)))


def evened(result):
    [model] = result.models.values()
    return {column.name: column.evened for column in model.decoder.columns if column.evened}


@pytest.mark.parametrize(
    "values",
    [TAIL, -TAIL, TAIL * (GROUPS == 1), TAIL - 0.5, (3 * TAIL).round(), TAIL[:150]],
    ids=["money", "debts", "mostly zero", "some negative", "counts", "few rows"],
)
def test_a_long_tail_is_evened_in_order_whatever_its_unit(values):
    even = scale_of(values).apply(values)
    assert abs(pd.Series(even).skew()) < 0.6 * abs(pd.Series(values).skew())
    assert_array_equal(even.argsort(kind="stable"), values.argsort(kind="stable"))
    assert_allclose(scale_of(values).undo(even), values, atol=1e-12)
    for factor, offset in [(1e-6, 0), (1e6, 0), (1.8, 32)]:
        other = values * factor + offset
        assert_allclose((scale_of(other).apply(other) - offset) / factor, even, atol=1e-9)


@pytest.mark.parametrize(
    "values",
    [
        NOISE[0] + np.array([0, 0, 8])[GROUPS],
        NOISE[0] + 10 * RANDOM.choice(7, 1500, p=[0.82, *[0.03] * 6]),
        np.r_[NOISE[0], [999] * 30],
        np.r_[NOISE[0, :200], 1e6],
        np.minimum(TAIL.round(), 9),
    ],
    ids=["a far group", "several", "a placeholder", "one wild value", "a rating"],
)
def test_skew_that_is_no_long_tail_is_kept(values):
    assert abs(pd.Series(values).skew()) > 1.5 and scale_of(values) is None


@pytest.mark.parametrize("model", ["auto", "kmeans", "gmm", "kmedoids"])
def test_evened_models_speak_the_users_units_and_score_as_they_trained(write, fit, model):
    skew = "auto" if model == "auto" else "even"
    result = fit(write(spend=SPEND, visits=VISITS), model=model, k=3, skew=skew)
    labels, fitted = result.labels().cluster, load_model(result.path)
    assert adjusted_rand_score(GROUPS, labels) > 0.9 and list(evened(result)) == ["spend"]
    assert "Evened out the long tails of spend" in result.metrics["warnings"][0]
    by_cluster = pd.Series(SPEND).groupby(labels)
    assert_allclose(fitted.centers[:, 0], by_cluster.median(), rtol=0.15)
    stored = json.loads((result.path / fitted.name / "model.json").read_text())
    assert_array_equal(stored["centers"], fitted.centers)
    assert_allclose(
        result.profile().to_pandas().query("feature == 'spend'")["mean"], by_cluster.mean()
    )
    assert run(ScoreJob(fitted=result.path, data="table.parquet")).labels().cluster.equals(labels)
    assert fitted.predict(pd.DataFrame({"spend": [-50.0], "visits": [10.0]})).tolist() == [0]


def test_a_refit_treats_each_column_as_the_previous_run_did(write):
    first = run(Job(data=write(spend=SPEND, visits=VISITS), k=3, skew="even"))
    write(spend=2 * SPEND, visits=TAIL, calls=TAIL[::-1])
    for skew in ("auto", "even"):
        refit = evened(run(Job(data="table.parquet", k=3, skew=skew)))
        assert list(refit) == ["spend", "calls"] and refit["spend"] == evened(first)["spend"]
    run(Job(data="table.parquet", k=3, skew="keep"))
    assert evened(run(Job(data="table.parquet", k=3, model="auto"))) == {}


def test_inspect_foresees_the_scales_of_a_refit(write, command):
    first = run(Job(data=write(spend=SPEND, visits=VISITS), k=3, skew="even"))

    def warnings(flags=""):
        return json.loads(command(f"inspect table.parquet --json {flags}").out)["warnings"]

    assert warnings() == warnings(f"--out other --previous {first.path}")
    assert warnings() == first.metrics["warnings"]
    assert warnings("--previous none")[0].endswith("add --skew even.")
    (first.path / "kmeans" / "model.json").write_text("{")
    assert "this shows a first run" in warnings()[0]


def test_following_the_advice_ends_it_and_keeps_the_ids(write):
    before = run(Job(data=write(spend=SPEND, visits=VISITS), k=3))
    assert before.metrics["warnings"][0].endswith("add --skew even.") and not evened(before)
    after = run(Job(data="table.parquet", k=3, skew="even"))
    assert "--skew even" not in str(after.metrics["warnings"])
    assert (after.labels().cluster == before.labels().cluster).mean() > 0.85


def test_a_job_that_was_stored_without_the_key_keeps_its_scale(write, fit, tmp_path):
    stored = fit(write(spend=SPEND, visits=VISITS), model="auto", k=3).path / "job.yaml"
    keys = yaml.safe_load(stored.read_text())
    del keys["skew"]
    (tmp_path / "old.yaml").write_text(yaml.safe_dump(keys))
    assert (make_job({}, stored).skew, make_job({}, tmp_path / "old.yaml").skew) == ("auto", "keep")
