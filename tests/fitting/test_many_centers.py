import numpy as np
import pandas as pd
import pytest
import sklearn.cluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances_argmin_min, silhouette_score

import clustering
from benchmarks.tables import topics
from clustering.fitting.routes import SHORTLISTS, Routes
from clustering.models.bounds import Bounds
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.index import Index
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.selection.scores import centroid_silhouette
from tests.reference import block_of

K = 520
ROWS = topics(12_000, 32, 700)
assert Routes.pick(["kmeans"], [K], 32, False).of("kmeans", K) is SHORTLISTS


def error(rows, centers):
    return cdist(rows, centers, "sqeuclidean").min(axis=1).sum()


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 0), (np.float32, 300), (float, 1e6)])
def test_where_every_group_is_probed_a_shortlist_is_the_eight_nearest(dtype, offset):
    rows, centers = ROWS[:3001].astype(dtype) + offset, ROWS[-25:].astype(float) + offset
    lists = Index.of(centers, np.dtype(dtype)).shortlists(block_of(rows, dtype=dtype))
    distances = cdist(rows, centers)
    assert_allclose(np.take_along_axis(distances, lists, 1), np.sort(distances)[:, :8], atol=1e-5)


def test_among_fitted_centres_a_shortlist_nearly_always_begins_with_the_nearest():
    model = fit_block(KMeans(ROWS[:K].astype(float)), block := block_of(ROWS), Stop(3)).model
    lists = Index.of(model.centers, block.dtype).shortlists(block)
    assert (lists[:, 0] == cdist(ROWS, model.centers).argmin(axis=1)).mean() > 0.95


def test_a_shortlisted_step_moves_each_centre_to_the_weighted_mean_of_its_rows():
    weights = np.random.default_rng(0).exponential(size=len(ROWS))
    block = block_of(ROWS, weights)
    model = Shortlisted.of(KMeans(ROWS[:K].astype(float)), block.dtype)
    assigned = model.assign(block)
    sums = np.array([np.bincount(assigned.labels, weights * x) for x in ROWS.T]).T
    moved = model.update(assigned.statistics, 0).model.centers
    assert_allclose(moved, sums / np.bincount(assigned.labels, weights)[:, None], atol=1e-6)
    squares = np.square(ROWS - model.centers[assigned.labels]).sum(axis=1)
    assert assigned.statistics.objective == pytest.approx(weights @ squares, rel=1e-6)


def test_the_estimator_is_exact_for_its_centres_and_fits_better_than_scikit_learn():
    ours = clustering.KMeans(K, random_state=0).fit(ROWS)
    distances = cdist(ROWS, ours._model.centers, "sqeuclidean")
    assert_array_equal(ours.labels_, distances.argmin(axis=1))
    assert ours.inertia_ == pytest.approx(distances.min(axis=1).sum(), rel=1e-12)
    theirs = sklearn.cluster.KMeans(K, init="random", n_init=1, random_state=0).fit(ROWS)
    assert ours.inertia_ < theirs.inertia_


@pytest.mark.parametrize("unevenness", [0, 0.5])
def test_every_one_of_600_separated_groups_gets_a_centre(unevenness):
    random = np.random.default_rng(7)
    means, sizes = random.normal(size=(600, 32)) * 4, random.lognormal(0, unevenness, 600)
    groups = random.choice(600, 60_000, p=sizes / sizes.sum())
    rows = (means[groups] + random.normal(size=(60_000, 32))).astype(np.float32)
    centers = clustering.KMeans(600, random_state=0).fit(rows).cluster_centers_
    assert len(set(cdist(centers, means).argmin(axis=1))) == 600


def test_a_tolerance_of_zero_still_runs_until_no_row_moves():
    fit = clustering.KMeans(K, tol=0, random_state=0).fit(ROWS.astype(float))
    means = pd.DataFrame(ROWS.astype(float)).groupby(fit.labels_).mean()
    assert_allclose(fit.cluster_centers_, means, atol=1e-9)


def test_as_many_centres_as_distinct_rows_leave_no_error():
    copies = np.random.default_rng(0).zipf(1.7, K).clip(max=2000)
    fit = clustering.KMeans(K, random_state=0).fit(ROWS[:K].repeat(copies, axis=0))
    assert len(set(fit.labels_)) == K
    assert fit.inertia_ == pytest.approx(0, abs=1e-6)


def test_a_job_has_the_same_bits_on_any_threads_and_its_refit_keeps_the_ids(write, fit, tmp_path):
    write(ROWS)
    keys = {"k": K, "scale": "none"}
    other, first = (fit(**keys, workers=n, out=tmp_path / f"by{n}") for n in (1, 3))
    assert first.metrics["models"] == other.metrics["models"]
    metrics = first.metrics["models"]["kmeans"]
    assert metrics["objective"] == pytest.approx(error(ROWS, first.models["kmeans"].centers), 1e-6)
    assert metrics["sweep"][0]["objective"] == pytest.approx(metrics["objective"], 1e-6)
    assert 0.6 < np.mean(metrics["stability"]) < 1
    assert metrics["converged"]

    refit = fit(**keys, seed=1, out=tmp_path / "by3")
    assert refit.metrics["models"]["kmeans"]["objective"] <= metrics["objective"]
    assert (refit.labels().cluster == first.labels().cluster).mean() > 0.8


@pytest.mark.parametrize(("d", "k", "least", "most"), [(128, 300, 1, 1.3), (32, K, 2, 99)])
def test_a_long_table_meets_every_centre_once_unless_more_is_to_gain(
    write, fit, monkeypatch, d, k, least, most
):
    n, ranked, update = 140_000, [], Bounds.update
    rows = topics(n, d, k)  # in 32 features they overlap, and the centres settle slowly

    def counted(self, block, centers, *rest, **keys):
        ranked.append(block.shape[1] * (len(centers) == k))
        return update(self, block, centers, *rest, **keys)

    monkeypatch.setattr(Bounds, "update", counted)
    result = fit(write(rows), k=k, scale="none")
    assert least <= sum(ranked) / n <= most

    metrics, centers = result.metrics["models"]["kmeans"], result.models["kmeans"].centers
    labels, distances = pairwise_distances_argmin_min(rows.astype(float), centers)
    assert (result.labels().cluster == labels).mean() > 0.9999  # but for ties in float32
    assert metrics["objective"] == pytest.approx(distances @ distances, 1e-6)
    [stored] = result.table("sweep.parquet")["objective"].to_pylist()
    assert [stored, metrics["sweep"][0]["objective"]] == pytest.approx([metrics["objective"]] * 2)
    means = pd.DataFrame(rows).groupby(labels).transform("mean").to_numpy()
    assert metrics["converged"] and np.square(rows - means).sum() > 0.999 * metrics["objective"]


def test_rows_with_gaps_are_fitted_by_the_values_that_they_have(write, fit):
    rows = np.where(np.random.default_rng(0).random(ROWS.shape) < 0.1, np.nan, ROWS)[:4000]
    result = fit(write(rows), k=K, scale="none")
    centers, labels = result.models["kmeans"].centers, result.labels().cluster
    means = pd.DataFrame(rows).groupby(labels).mean().to_numpy()
    assert np.nanmedian(np.abs(means - centers)) < 1e-6
    objective = np.nansum(np.square(rows - centers[labels]))
    assert result.metrics["models"]["kmeans"]["objective"] == pytest.approx(objective, 1e-5)


@pytest.mark.parametrize(("grouped", "verdict"), [(True, "weak"), (False, "none")])
def test_a_sweep_of_many_centres_says_whether_the_table_has_groups(write, fit, grouped, verdict):
    random = np.random.default_rng(0)
    rows = random.normal(size=(6000, 32)) + grouped * 10 * np.eye(32)[random.integers(4, size=6000)]
    result = fit(write(rows), k=f"{K},{2 * K}", model="auto")
    assert result.metrics["models"]["kmeans"]["verdict"] == verdict


def elbows(result):
    return [own.get("elbow") for own in result.metrics["models"]["kmeans"]["sweep"]]


def test_a_k_just_below_many_centres_is_judged_by_neighbours_that_took_its_route(write, fit):
    write(np.random.default_rng(0).normal(size=(300, 512)))
    assert elbows(fit(k="126,127", restarts=1)) == pytest.approx([1, 1], abs=0.5)


def test_a_full_search_of_many_centres_has_an_elbow(write, fit):
    write(np.random.default_rng(0).normal(size=(300, 512)))
    assert elbows(fit(k="130,131", restarts=1, search="full")) == pytest.approx([1, 1], abs=0.5)


def test_the_silhouette_from_centres_is_close_to_the_true_one():
    block = block_of(rows := ROWS[:4000])
    fit = fit_block(KMeans(rows[:300].astype(float)), block, Stop())
    true = silhouette_score(rows, fit.model.labels(block))
    assert centroid_silhouette(fit, block) == pytest.approx(true, abs=0.015)
