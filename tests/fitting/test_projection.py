import numpy as np
import pandas as pd
import pytest
import sklearn.cluster
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

import clustering
from benchmarks.tables import blobs, topics
from clustering.fitting.routes import PROJECTED, Routes

D = 160
assert Routes.pick(["kmeans"], [8], D, False).of("kmeans", 8) is PROJECTED


@pytest.mark.parametrize("rows", [blobs(1000, D, 8), topics(1000, D, 100)], ids=["blobs", "topics"])
def test_wide_rows_fit_as_well_as_restarts_on_all_features(rows):
    ours = clustering.KMeans(8, tol=0, random_state=0).fit(rows)
    theirs = sklearn.cluster.KMeans(8, n_init=10, random_state=0).fit(rows)
    assert ours.inertia_ <= theirs.inertia_
    assert_allclose(ours.cluster_centers_, pd.DataFrame(rows).groupby(ours.labels_).mean(), 0, 1e-5)


def test_the_axes_follow_the_weights():
    random = np.random.default_rng(0)
    heavy, light = random.normal(size=(200, D)), random.normal(size=(2000, D)) * 30
    heavy[:100, 0] += 20
    light[:, 0] = 0
    weights = np.r_[np.ones(200), np.full(2000, 1e-9)]
    fit = clustering.KMeans(2, random_state=0).fit(np.r_[heavy, light], sample_weight=weights)
    assert adjusted_rand_score(np.arange(200) < 100, fit.labels_[:200]) == 1


@pytest.mark.parametrize("size", [1e-12, 1, 1e14])
def test_as_many_centres_as_distinct_rows_leave_no_error(size):
    rows = (np.random.default_rng(0).normal(size=(5, D)) * size).astype(np.float32)
    labels = clustering.KMeans(5, random_state=0).fit_predict(rows.repeat([1, 2, 3, 40, 500], 0))
    assert sorted(np.bincount(labels)) == [1, 2, 3, 40, 500]


@pytest.mark.parametrize(("keys", "gaps"), [({}, 0.2), ({"metric": "cosine"}, 0)])
def test_a_job_finds_the_groups_on_any_threads_and_refits_no_worse(
    write, fit, tmp_path, keys, gaps
):
    random = np.random.default_rng(0)
    groups = random.integers(4, size=400)
    rows = random.normal(size=(4, D))[groups] + random.normal(size=(400, D))
    write(np.where(random.random(rows.shape) < gaps, np.nan, rows))
    other, first = (fit(k="2..6", workers=n, out=tmp_path / f"by{n}", **keys) for n in (1, 3))
    assert first.metrics["models"] == other.metrics["models"]
    assert adjusted_rand_score(groups, first.labels().cluster) == 1

    before = fit(k=9, out=tmp_path / "nine", **keys).metrics["models"]["kmeans"]
    after = fit(k=9, out=tmp_path / "nine", seed=1, restarts=1, **keys).metrics["models"]["kmeans"]
    assert after["objective"] <= before["objective"] * (1 + 1e-7)
