from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import CategoricalNB, GaussianNB

from clustering import InputError, ScoreJob, run
from tests.reference import blobs, responsibilities, stored

NAMES = np.array(["ant", "bee", "cat", "dog"], object)


def few_known(groups, each, classes=4):
    ranks = pd.Series(groups).groupby(groups).cumcount()
    return np.where((ranks < each) & (groups < classes), NAMES[groups], None)


def predicted(result, data):
    return run(ScoreJob(fitted=result.path, data=data, probabilities=True, force=True)).labels()


@pytest.mark.parametrize("covariance", ["full", "tied", "diag"])
def test_with_every_row_labelled_it_is_the_classifier(write, fit, covariance):
    rows, groups = blobs(50_000, spread=1)
    write(rows, kind=NAMES[groups])
    result = fit(model="gmm", label="kind", covariance=covariance)
    assert result.labels()["class"].tolist() == NAMES[groups].tolist()
    if covariance == "full":
        parts = [rows[groups == c] for c in range(4)]
        moments = [p.mean(axis=0) for p in parts], [np.cov(p.T, ddof=0) for p in parts]
        theirs = responsibilities(rows, np.bincount(groups) / len(rows), *moments)[0]
    else:
        peer = GaussianNB() if covariance == "diag" else LinearDiscriminantAnalysis("lsqr")
        theirs = peer.fit(rows, groups).predict_proba(rows)
    ours, classes = predicted(result, write(rows, "new.parquet")), stored(result, "gmm")["classes"]
    columns = [f"probability_{classes.index(name)}" for name in NAMES]
    assert_allclose(ours[columns], theirs, atol=1e-4)


def test_categories_with_every_row_labelled_are_naive_bayes(write, fit):
    random = np.random.default_rng(0)
    groups = random.integers(3, size=400)
    codes = (groups[:, None] + random.poisson(0.8, (400, 3))) % [3, 4, 5]
    write(codes, kind=groups * 10)
    result = fit(model="gmm", label="kind", categorical=["x0", "x1", "x2"])
    ours, theirs = (
        predicted(result, write(codes, "new.parquet")),
        CategoricalNB().fit(codes, groups),
    )
    assert ours["class"].tolist() == (theirs.predict(codes) * 10).tolist()
    assert_allclose(ours.probability, theirs.predict_proba(codes).max(axis=1), atol=1e-5)


def test_the_objective_and_the_weights_are_as_defined(write, fit):
    rows, groups = blobs(3000, spread=1)
    known = few_known(groups, 100)
    result = fit(write(rows, kind=known), model="gmm", label="kind", scale="none", tol=1e-9)
    model, labelled = stored(result, "gmm"), pd.notna(known)
    parts = model["weights"], model["centers"], model["covariances"]
    shares, densities = responsibilities(rows, *parts)
    for c, (name, weight, *normal) in enumerate(zip(model["classes"], *parts, strict=True)):
        own = known == name
        densities[own] = np.log(weight) + multivariate_normal(*normal).logpdf(rows[own])
        assert weight == pytest.approx((own.sum() + shares[~labelled, c].sum()) / 3000, abs=1e-3)
    assert result.metrics["models"]["gmm"]["objective"] == pytest.approx(densities.mean(), 1e-6)
    assert (result.labels().probability[labelled] == 1).all()
    history = pd.read_parquet(result.path / "history.parquet").groupby("restart").objective
    assert (history.diff().dropna() >= 0).all()
    scored = run(ScoreJob(fitted=result.path, data="table.parquet"))
    pd.testing.assert_frame_equal(scored.labels(), result.labels())


@pytest.mark.parametrize("seed", range(3))
def test_unlabelled_rows_improve_on_five_known_ones_a_class(write, fit, seed):
    rows, groups = blobs(200_000, 6, 3, spread=1, seed=seed)
    known = few_known(groups, 5)
    result = fit(write(rows, kind=known), model="gmm", label="kind")
    alone = (
        GaussianNB().fit(rows[pd.notna(known)], known[pd.notna(known)]).score(rows, NAMES[groups])
    )
    assert (result.labels()["class"] == NAMES[groups]).mean() > alone + 0.03


def test_a_larger_k_finds_the_group_that_nobody_labelled(write, fit):
    rows, groups = blobs(4000)
    write(rows, kind=few_known(groups, 3, classes=3))
    result = fit(model=["gmm", "kmeans"], label="kind", k="2..6")
    assert result.labels("gmm")["class"].isna().tolist() == (groups == 3).tolist()
    assert "3 known classes, so K 2 could not" in result.metrics["warnings"][0]
    assert result.metrics["models"]["kmeans"]["k"] == 4 and "class" not in result.labels("kmeans")


def test_faults_in_the_classes_are_explained(write, fit):
    write(x=[1.0, 2, 3, None], y=[1.0, 5, 2, 3], kind=["a", "b", "", "c"], none=[None] * 4)
    for keys, message in [
        ({"k": 2}, "3 known classes. Raise --k to 3"),
        ({"missing": "drop"}, 'class "c" in "kind" were dropped'),
        ({"features": ["x", "kind"]}, "can have no other role"),
        ({"label": "none"}, '"none" has no values'),
    ]:
        with pytest.raises(InputError, match=message):
            fit(**{"model": "gmm", "label": "kind"} | keys)


def test_the_recipe_names_the_penguins(command):
    assert command("run --out out", Path(__file__).parents[2] / "conf/penguins.yaml").status == 0
    labels = pd.read_parquet("out/latest/gmm/labels").dropna()
    assert len(labels) == 342 and (labels["class"] == labels.species).mean() > 0.97
