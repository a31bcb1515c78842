import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score

from clustering import InputError, ScoreJob, load_model, run
from tests.reference import blobs, stored

ALL = ["kmeans", "gmm", "kmedoids", "hierarchical"]


def mixed(n=6000, seed=0):
    random = np.random.default_rng(seed)
    groups = random.choice(3, n, p=[0.5, 0.3, 0.2])
    plan = np.where(random.random(n) < 0.9, groups, random.integers(3, size=n))
    return groups, {
        "plan": pa.array(np.array(["free", "pro", "团队"])[plan]).dictionary_encode(),
        "spend": random.normal(size=n) + 4 * groups,
        "mobile": random.random(n) < np.array([0.1, 0.5, 0.9])[groups],
        "region": random.integers(1, 5, n),
    }


def test_every_model_takes_a_mixed_table_and_profiles_its_shares(write, fit):
    _, columns = mixed(3000)
    result = fit(write(**columns), features=list(columns), categorical="region", model=ALL, k=3)
    assert result.metrics["features"] == [
        *("spend", "plan=free", "plan=pro", "plan=团队", "mobile=false", "mobile=true"),
        *(f"region={i}" for i in range(1, 5)),
    ]
    frame = pd.read_parquet("table.parquet")
    frame.to_csv("table.csv", index=False)
    scored = run(ScoreJob(fitted=result.path, data="table.csv"))
    for name in ALL:
        clusters, profile = result.labels(name).cluster, result.profile(name).to_pandas()
        shares = (frame.plan == "pro").groupby(clusters).mean()
        assert_allclose(profile.query("feature == 'plan=pro'")["mean"], shares)
        assert scored.labels(name).cluster.tolist() == clusters.tolist()
        assert result.models[name].predict(frame).tolist() == clusters.tolist()
    assert "mostly plan=free" in result.metrics["models"]["gmm"]["names"][0]


def test_a_category_weighs_as_much_as_a_number(write, fit):
    columns = mixed()[1]
    result = fit(
        write(**columns), features=list(columns), categorical="region", k=1, scale="standard"
    )
    assert result.metrics["models"]["kmeans"]["objective"] == pytest.approx(4 * 6000, 1e-5)


def test_a_mixture_is_categorical_in_its_likelihood_and_its_bic(write, fit):
    columns = mixed()[1]
    plans = columns["plan"].to_pylist()
    plans[:500] = [None] * 500
    write(spend=columns["spend"], plan=plans)
    result = fit(features=["spend", "plan"], model="gmm", k="2..5", scale="none", covariance="full")
    model, found = stored(result, "gmm"), result.metrics["models"]["gmm"]
    centers, variances = np.array(model["centers"]), np.array(model["covariances"])
    assert found["k"] == 3 and variances.shape == (3, 1, 1)
    assert_allclose(centers[:, 1:].sum(axis=1), 1)
    joint = norm(centers[:, 0], variances[:, 0, 0] ** 0.5).logpdf(columns["spend"][:, None])
    joint += (
        pd.get_dummies(plans).to_numpy() @ np.log(centers[:, 1:]).T
    )  # a missing one says nothing
    likelihood = logsumexp(joint + np.log(model["weights"]), axis=1).sum()
    assert found["objective"] == pytest.approx(likelihood / 6000, 1e-6)
    parameters = 2 + 3 * (1 + 1 + 2)
    assert found["sweep"][1]["bic"] == pytest.approx(
        parameters * np.log(6000) - 2 * likelihood, 1e-6
    )


@pytest.mark.parametrize("covariance", ["full", "spherical"])
def test_latent_classes_are_found_in_categories_alone(write, fit, covariance):
    random = np.random.default_rng(0)
    groups = random.integers(3, size=5000)
    answers = np.where(random.random((8, 5000)) < 0.7, groups, random.integers(4, size=(8, 5000)))
    columns = {f"q{j}": np.array(list("abcd"))[answer] for j, answer in enumerate(answers)}
    result = fit(
        write(**columns), features=list(columns), model="gmm", k="1..6", covariance=covariance
    )
    assert result.metrics["models"]["gmm"]["k"] == 3
    assert adjusted_rand_score(result.labels().cluster, groups) > 0.95


def test_rare_and_unseen_values_are_counted(write, fit):
    towns = [f"town {i % 99}" for i in range(990)] + [f"hamlet {i}" for i in range(10)]
    write(x=np.arange(1000) % 7, town=towns, kind=["a", "b"] * 500)
    result = fit(features=["x", "town", "kind"], model=["kmeans", "gmm"], k=2)
    assert result.metrics["unlisted"] == {"town": 10, "kind": 0}
    assert "town=(other)" in result.metrics["features"] and len(result.metrics["features"]) == 103
    write(path="new.parquet", x=[1, 1], town=["city", "hamlet 3"], kind=["c", None])
    scored = run(ScoreJob(fitted=result.path, data="new.parquet"))
    assert scored.metrics["unlisted"] == {"town": 2, "kind": 1}
    assert any('"kind" that is none of' in text for text in scored.metrics["warnings"])
    assert scored.labels("gmm").log_density.nunique() == 1


def test_a_code_is_one_level_in_whatever_type_a_file_holds_it(write, fit):
    write(path="data/a.parquet", code=[1, 2, 10**12])
    write(path="data/b.parquet", code=[1.0, np.nan, 1e12])
    write(path="data/c.parquet", code=["1", " ", "n/a"])
    result = fit("data", categorical="code", k=2, missing_values="n/a")
    assert result.metrics["features"] == ["code=1", "code=1000000000000", "code=2"]
    assert result.metrics["missing"] == {"code": 3}


def test_what_is_no_category_is_refused(write, fit):
    write(name=np.arange(100_001).astype(str), x=np.arange(100_001) % 3)
    with pytest.raises(InputError, match='"name" has over 100,000 different values'):
        fit(features="name")
    with pytest.raises(InputError, match=r'"x", which is no feature of numbers \(a category'):
        fit(categorical="x", log="x")


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_a_refit_on_a_large_draw_recovers_the_mixture(write, fit, command, covariance):
    groups, columns = mixed()
    pair = np.random.default_rng(1).normal(size=12_000)
    columns["spend"] = np.exp(columns["spend"] / 2 + 2)
    columns["pair"] = pa.FixedSizeListArray.from_arrays(pair + groups.repeat(2), 2)
    keys = {"features": list(columns), "categorical": "region", "log": "spend", "k": 3}
    keys |= {"model": "gmm", "covariance": covariance}
    first = fit(write(**columns), **keys)
    assert command("sample --rows 400000 --out new/draw.parquet", first.path).status == 0
    assert "exists" in command("sample --rows 1 --out new/draw.parquet", first.path).err
    drawn = pd.read_parquet("new/draw.parquet")
    assert len(drawn) == 400_000 and set(drawn) == {*columns, "cluster"}
    assert (drawn.region.dtype, drawn.mobile.dtype) == (int, bool)
    assert (load_model(first.path).predict(drawn) == drawn.cluster).mean() > 0.97
    second = fit("new/draw.parquet", **keys)
    for key in ("weights", "centers", "covariances"):
        assert_allclose(stored(second, "gmm")[key], stored(first, "gmm")[key], atol=0.02)


def test_sampling_explains_its_faults(write, fit, command):
    result = fit(write(blobs()[0]), k=2)
    for words, message in [
        ("--rows 5 --out a.parquet", "--model gmm"),
        ("--rows 0 --out a.parquet", "from 1 up"),
        ("--out a.parquet", "--rows"),
    ]:
        answer = command(f"sample {words}", result.path)
        assert answer.status == 2 and message in answer.err
