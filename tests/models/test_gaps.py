"""`missing: observed`, against plain NumPy versions that take one row at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import ks_2samp
from sklearn.metrics import adjusted_rand_score

from clustering import ScoreJob, run
from clustering.models.categories import Categories
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture import Mixture
from clustering.models.mixture.covariance import CovarianceRule, diagonals, matrices
from tests.reference import blobs, block_of, stored, unit_mixture


def holed(rows, share=0.3, seed=1):
    """Every row keeps a value."""
    random = np.random.default_rng(seed)
    gaps = random.random(rows.shape) < share
    gaps[np.arange(len(rows)), random.integers(rows.shape[1], size=len(rows))] = False
    return np.where(gaps, np.nan, rows)


def groups_with_gaps(n=600):
    """Three groups that any column tells apart."""
    groups = np.arange(n) % 3
    centers = np.array([[0, 20, 40], [20, 40, 0], [40, 0, 20]])
    return holed(centers[groups] + np.random.default_rng(0).normal(size=(n, 3))), groups


def labels_of(result, model):
    return pd.read_parquet(result.path / model / "labels")


def partial_squares(rows, centers):
    return np.nansum((rows[:, None] - centers) ** 2, axis=2)


def means_of(rows, weights, labels, k):
    members = (labels == np.arange(k)[:, None]) * weights
    return members @ np.nan_to_num(rows) / (members @ ~np.isnan(rows))


def conditionals(rows, means, covariances):
    """Log densities (n, k), expected rows (n, k, d) and their covariances (n, k, d, d)."""
    (n, d), k = rows.shape, len(means)
    logs, expected, doubt = np.zeros((n, k)), np.zeros((n, k, d)), np.zeros((n, k, d, d))
    for i, row in enumerate(rows):
        seen = ~np.isnan(row)
        for c, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
            own, offset = covariance[np.ix_(seen, seen)], (row - mean)[seen]
            slopes = np.linalg.solve(own, covariance[seen]).T
            square = offset @ np.linalg.solve(own, offset)
            logs[i, c] = -(square + np.linalg.slogdet(2 * np.pi * own)[1]) / 2
            expected[i, c] = mean + slopes @ offset
            doubt[i, c] = covariance - slopes @ covariance[seen]
    return logs, expected, doubt


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_k_means_takes_the_steps_of_lloyd_with_partial_distances(dtype):
    complete = blobs(1500, 6, 5, spread=1.5)[0].astype(dtype).astype(float)
    rows, weights = holed(complete), np.random.default_rng(2).integers(0, 4, 1500)
    block, centers = block_of(rows, weights, dtype), complete[:5]
    fit = fit_block(KMeans(centers), block, Stop(8, tol=0))
    assert fit.iterations == 8
    for objective in fit.history[:-1]:
        squares = partial_squares(rows, centers)
        assert_allclose(objective, weights @ squares.min(axis=1), rtol=1e-11)
        centers = means_of(rows, weights, squares.argmin(axis=1), 5)
    assert_allclose(fit.model.centers, centers, atol=1e-11)
    assigned, squares = fit.model.assign(block), partial_squares(rows, centers)
    assert_array_equal(assigned.labels, squares.argmin(axis=1))
    stretch = 6 / (~np.isnan(rows)).sum(axis=1)
    assert_allclose(assigned.columns["distance"] ** 2, squares.min(axis=1) * stretch)
    overall = means_of(rows, weights, np.zeros(1500), 1)
    total = weights @ partial_squares(rows, overall)[:, 0]
    assert_allclose(fit.model.total_scatter(fit.statistics), total)


def test_a_centre_has_the_overall_mean_where_its_rows_have_no_value():
    block = block_of([[0, 1], [0, 3], [50, np.nan], [52, np.nan]])
    fit = fit_block(KMeans(np.array([[0.0, 0], [40, 9]])), block, Stop())
    assert_allclose(fit.model.centers, [[0, 2], [51, 2]])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (float, 1e-9)])
@pytest.mark.parametrize("kind", ["full", "diag", "tied", "spherical"])
def test_a_mixture_takes_the_steps_of_em_with_conditional_moments(kind, dtype, tolerance):
    random, (n, k, d) = np.random.default_rng(3), (300, 3, 5)
    complete, groups = blobs(n, d, k, spread=1.5)
    rows, weights = holed(complete @ random.normal(size=(d, d)) / 2), random.uniform(0.5, 3, n)
    rows[:3] = np.nan  # these have only their category
    levels = np.eye(2)[(random.random(n) < (groups + 1) / 4).astype(int)]
    levels[5::7] = np.nan
    classes = np.where(np.arange(n) % 9 == 0, groups, -1)
    block = block_of(np.c_[rows, levels, classes], weights, dtype)
    shares, means, odds = np.full(k, 1 / k), complete[:k], np.full((k, 2), 0.5)
    model = replace(
        unit_mixture(means, kind),
        centers=np.c_[means, odds],
        categories=Categories((2,), (1.0,)),
        anchors=(0, 1, 2),
    )
    covariances, on = matrices(model.covariances), np.nan_to_num(levels)
    for _ in range(3):
        logs, expected, doubt = conditionals(rows, means, covariances)
        logs += np.log(shares) + on @ np.log(odds).T
        logs[(classes[:, None] >= 0) & (classes[:, None] != np.arange(k))] = -np.inf
        densities = logsumexp(logs, axis=1)
        resp = np.exp(logs - densities[:, None])
        assigned = model.assign(block, probabilities=True)
        assert_allclose(assigned.columns["log_density"], densities, atol=tolerance)
        assert_allclose(assigned.probabilities.T, resp, atol=tolerance)
        assert_allclose(assigned.statistics.objective, np.average(densities, 0, weights), tolerance)

        resp *= weights[:, None]
        mass = resp.sum(axis=0)
        shares, means = mass / mass.sum(), np.einsum("nk,nkd->kd", resp, expected) / mass[:, None]
        offsets = expected - means
        products = offsets[..., None] * offsets[..., None, :] + doubt
        full = np.einsum("nk,nkab->kab", resp / mass, products)
        covariances = {
            "full": full,
            "diag": full * np.eye(d),
            "tied": np.tile(np.tensordot(shares, full, 1), (k, 1, 1)),
            "spherical": diagonals(full).mean(axis=1)[:, None, None] * np.eye(d),
        }[kind]
        odds = (resp.T @ on + 1) / (resp.T @ on + 1).sum(axis=1, keepdims=True)
        model = model.m_step(model.summarize(block))[0]
        assert_allclose(model.weights, shares, atol=tolerance)
        assert_allclose(model.centers, np.c_[means, odds], atol=tolerance)
        assert_allclose(matrices(model.covariances), covariances, atol=tolerance)


def test_a_mixture_draws_gaps_from_their_conditional_distribution():
    random = np.random.default_rng(0)
    covariance = np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 1]])
    rows = holed(random.multivariate_normal([1, 2, 3], covariance, 20_000), 0.5)
    levels = np.where(np.arange(20_000)[:, None] % 2, np.nan, [2.0, 0])
    centers, categories = np.array([[1, 2, 3, 0.5, 1.5]]), Categories((2,), (2.0,))
    model = Mixture(np.ones(1), centers, covariance[None], CovarianceRule("full"), categories)
    block = block_of(np.c_[rows, levels])
    drawn = model.completed(block, random)
    assert_array_equal(drawn[~np.isnan(block)], block[~np.isnan(block)])
    assert_allclose(np.cov(drawn[:3]), covariance, atol=0.04)
    assert_allclose(drawn[3:5, 1::2].mean(axis=1), [0.5, 1.5], atol=0.04)
    assert_array_equal(np.unique(drawn[3:5].T, axis=0), [[0, 2], [2, 0]])
    assert model.completed(drawn, random) is drawn
    # A row is no more and no less of an outlier for its gaps.
    scores, lacking = model.assign(block).outlier_score[::2], np.isnan(rows[::2]).sum(axis=1)
    assert np.ptp([scores[lacking == gaps].mean() for gaps in range(3)]) < 0.1


def test_k_means_draws_gaps_without_a_spike_or_a_valley():
    random = np.random.default_rng(0)
    complete = random.normal(size=(8000, 2))
    block = block_of(complete)
    block[0, ::2] = np.nan
    drawn = KMeans(np.array([[-0.6, -0.6], [0.6, 0.6]])).completed(block, random)
    assert_array_equal(drawn[:, 1::2], block[:, 1::2])
    assert ks_2samp(drawn[0, ::2], complete[1::2, 0]).statistic < 0.04


def test_gaps_form_no_clusters_and_empty_rows_get_none(write, fit):
    rows, groups = groups_with_gaps()
    rows[[4, 50]] = np.nan
    result = fit(write(rows), k=3, model="kmeans,gmm")
    assert result.metrics["rows"] == {"read": 600, "used": 598}
    assert "2 of 600 rows have no value at all" in result.metrics["warnings"][0]
    scored = run(ScoreJob(fitted=result.path, data="table.parquet", out="scores"))
    assert not scored.metrics["drift"]["alert"]
    for name, model in result.models.items():
        labels = labels_of(result, name)
        assert np.flatnonzero(labels.cluster.isna()).tolist() == [4, 50]
        assert adjusted_rand_score(np.delete(groups, [4, 50]), labels.cluster.dropna()) == 1
        assert labels.equals(labels_of(scored, name))
        frame = pd.read_parquet("table.parquet")
        assert_array_equal(model.predict(frame), labels.cluster.fillna(-1))
        assert model.predict(frame[4:5]).tolist() == [-1]
        assert stored(result, name)["missing"] == "observed"
        assert_allclose(model.baseline.missing, np.isnan(rows).mean(axis=0))
        assert_allclose(model.spreads, 1, atol=0.2)
        assert not np.isnan(rows[result.table(name, "typical.parquet")["row"]]).any()
        assert np.isfinite(result.table(name, "map.parquet")["x"]).all()
    assert "placed by values drawn from the model" in (result.path / "report.html").read_text()


def test_blocks_with_and_without_gaps_give_exact_fits_on_any_number_of_threads(write, fit):
    rows = blobs(70_000, 7, 3, spread=1)[0]
    rows[45_000:] = holed(rows[45_000:])
    keys = {"k": 3, "model": "kmeans,gmm", "scale": "none", "restarts": 1}
    one, two = (fit(write(rows, group_rows=10_000), workers=n, **keys) for n in (1, 2))
    for name in one.models:
        assert stored(one, name) == stored(two, name)
    squares = partial_squares(rows, centers := one.models["kmeans"].centers)
    assert_array_equal(labels_of(one, "kmeans").cluster, squares.argmin(axis=1))
    assert_allclose(one.metrics["models"]["kmeans"]["objective"], squares.min(axis=1).sum())
    assert_allclose(centers, means_of(rows, 1, squares.argmin(axis=1), 3), atol=0.01)


@pytest.mark.parametrize(
    ("keys", "who"),
    [
        ({"model": "kmeans,kmedoids,hierarchical"}, "kmedoids, hierarchical"),
        ({"model": "kmeans", "metric": "cosine"}, "the cosine metric"),
    ],
)
def test_other_models_fill_the_mean_and_say_so(write, fit, keys, who):
    write(groups_with_gaps(150)[0])
    observed, mean = (fit(k=3, missing=rule, **keys) for rule in ("observed", "mean"))
    assert f"For {who}, the training mean fills" in observed.metrics["warnings"][0]
    for name in observed.models:
        fills = name in who or "metric" in keys
        assert labels_of(observed, name).equals(labels_of(mean, name)) == fills


def test_a_complete_table_keeps_its_bits(write, fit):
    write(blobs(400)[0])
    observed, mean = (fit(k=4, model="kmeans,gmm", missing=rule) for rule in ("observed", "mean"))
    for name in observed.models:
        assert stored(observed, name) | {"missing": "mean"} == stored(mean, name)


def test_rows_that_differ_only_in_their_gaps_fill_no_further_cluster(write, fit):
    flags = holed(np.random.default_rng(0).integers(2, size=(200, 2)).astype(float))
    result = fit(write(flags), k="2..6", scale="standard")
    assert "only 4 distinct rows" in result.metrics["warnings"][0]


def test_collinear_columns_known_classes_and_categories_take_gaps(write, fit):
    rows, groups = groups_with_gaps(300)
    kind = [f"group {g}" if i < 12 else None for i, g in enumerate(groups)]
    rows[:12:3, 0], rows[:12:3, 1] = np.nan, 20  # no known row of one class has x0
    room = [None if i % 5 == 0 else "ab"[i % 2] for i in range(300)]
    write(rows, total=rows[:, 0] + rows[:, 1], kind=kind, room=room)
    features = ["x0", "x1", "x2", "total", "room"]
    result = fit(k=3, model="gmm,kmeans", label="kind", features=features)
    assert labels_of(result, "gmm")["class"].tolist() == [f"group {g}" for g in groups]
    unseen = pd.DataFrame(dict.fromkeys(features, (np.nan, np.nan)) | {"room": ["c", "a"]})
    for model in result.models.values():
        assert (model.predict(unseen) < 0).tolist() == [True, False]
