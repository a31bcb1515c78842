import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sklearn.cluster
import sklearn.mixture
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from clustering import GaussianMixture, Hierarchical, InputError, KMeans, KMedoids
from tests.reference import blobs

ROWS = blobs(4000, spread=1.5)[0]
each = pytest.mark.parametrize("estimator", [KMeans, GaussianMixture, KMedoids, Hierarchical])


@pytest.mark.parametrize("stop", [{}, {"tol": 0}, {"max_iter": 2}])
@pytest.mark.parametrize("chunks", [None, (300, 2)])
def test_from_the_same_start_k_means_is_scikit_learns(stop, chunks):
    # scikit-learn measures `tol` against the unweighted variance, where ours is weighted.
    weights = np.random.default_rng(0).uniform(0.5, 2, len(ROWS)) if stop else None
    theirs = sklearn.cluster.KMeans(5, init=ROWS[:5], **stop).fit(ROWS, sample_weight=weights)
    rows = da.from_array(ROWS, chunks) if chunks else ROWS
    ours = KMeans(5, init=ROWS[:5], **stop).fit(rows, sample_weight=weights)
    assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-12)
    assert_array_equal(ours.labels_, theirs.labels_)
    assert (ours.n_iter_, ours.inertia_) == (theirs.n_iter_, pytest.approx(theirs.inertia_, 1e-12))
    assert_allclose(ours.transform(rows), theirs.transform(ROWS), atol=1e-10)
    assert ours.score(rows) == pytest.approx(theirs.score(ROWS), 1e-12)


@pytest.mark.parametrize("reg_covar", [0, 1e-6, 0.3])
@pytest.mark.parametrize(
    ("kind", "precisions"),
    [
        ("full", np.tile(np.eye(3) + 0.2, (4, 1, 1))),
        ("diag", np.linspace(0.5, 2, 12).reshape(4, 3)),
        ("tied", np.eye(3) + 0.2),
        ("spherical", np.linspace(0.5, 2, 4)),
    ],
)
def test_from_the_same_start_the_mixture_is_scikit_learns(kind, precisions, reg_covar):
    start = {
        "weights_init": [0.1, 0.2, 0.3, 0.4],
        "means_init": ROWS[:4],
        "precisions_init": precisions,
    }
    ours, theirs = (
        estimator(4, covariance_type=kind, tol=1e-4, reg_covar=reg_covar, **start).fit(ROWS)
        for estimator in (GaussianMixture, sklearn.mixture.GaussianMixture)
    )
    for name in (
        "n_iter_",
        "weights_",
        "means_",
        "covariances_",
        "precisions_",
        "precisions_cholesky_",
    ):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, strict=True)
    for name in ("predict", "predict_proba", "score_samples", "score", "bic", "aic"):
        assert_allclose(getattr(ours, name)(ROWS), getattr(theirs, name)(ROWS), atol=1e-8)


@pytest.mark.parametrize("given", [{"means_init": blobs()[0][:1]}, {"weights_init": [1.0]}])
def test_a_partial_start_is_completed_from_the_rows(given):
    assert_allclose(
        GaussianMixture(**given).fit(ROWS).covariances_[0], np.cov(ROWS.T, ddof=0), atol=1e-5
    )


def test_a_mixture_finds_small_groups_beside_a_wide_one_where_k_means_cuts_it():
    groups = np.repeat([0, 1, 2], [400, 100, 100])
    noise = np.random.default_rng(0).normal(size=(600, 2)) * np.array([2, 0.5, 0.5])[groups, None]
    rows = np.array([(0, 0), (4, 4), (-4, 4)])[groups] + noise
    scores = [
        adjusted_rand_score(groups, e(3, random_state=0).fit_predict(rows))
        for e in (KMeans, GaussianMixture)
    ]
    assert scores[0] < 0.8 < 0.93 < scores[1]


def test_float32_far_from_the_origin_is_fitted_as_in_float64():
    rows = (ROWS + np.where(np.arange(len(ROWS)) % 2, 20_000, -20_000)[:, None]).astype(np.float32)
    narrow, wide = (KMeans(6, init=rows[:6]).fit(rows.astype(t)) for t in (np.float32, np.float64))
    assert_array_equal(narrow.labels_, wide.labels_)
    assert narrow.inertia_ == pytest.approx(wide.inertia_, 1e-12)
    assert (narrow.cluster_centers_.dtype, wide.cluster_centers_.dtype) == (np.float32, np.float64)
    assert_allclose(
        GaussianMixture(2, random_state=0).fit(rows).covariances_[0], np.cov(ROWS.T), atol=0.3
    )


@each
@pytest.mark.parametrize("lazy", [da.from_array(ROWS, 900), dd.from_array(ROWS, 900)])
def test_dask_input_is_answered_lazily_and_as_numpy_input(estimator, lazy):
    fitted = estimator(4, random_state=0).fit(lazy, sample_weight=da.ones(len(ROWS), chunks=700))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        labels = fitted.predict(lazy)
    assert (
        adjusted_rand_score(labels.compute(), estimator(4, random_state=0).fit_predict(ROWS)) == 1
    )


@pytest.mark.parametrize("estimator", [KMeans, GaussianMixture])
def test_a_dask_cluster_gives_the_bits_of_threads(estimator):
    rows = da.from_array(blobs(40_000)[0], 4000)
    on_threads = estimator(4, n_init=2, random_state=0).fit(rows).score(rows)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with Client(**options) as client:
        assert estimator(4, n_init=2, random_state=0).fit(rows).score(rows) == on_threads
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(executed.values()) > 0


@each
def test_bad_input_is_named(estimator):
    with pytest.raises(InputError, match="only 4 distinct rows"):
        estimator(7).fit(np.tile(ROWS[:4], (9, 1)))
    with pytest.raises(InputError, match="Negative"):
        estimator(2).fit(ROWS, sample_weight=ROWS[:, 0] - ROWS[:, 0].mean())
    with pytest.raises(InputError, match="Column 1 of X contains NaN"):
        estimator(2).fit(da.from_array(ROWS * [1, np.nan, 1]))
    frame = pd.DataFrame(ROWS, columns=list("abc"))
    with pytest.raises(ValueError, match="same order"):
        estimator(2).fit(frame).predict(dd.from_pandas(frame[list("cba")]))


@each
def test_a_grid_search_over_a_pipeline_finds_k(estimator):
    (rows, groups), step = blobs(600), estimator(random_state=0)
    key = "model__n_components" if estimator is GaussianMixture else "model__n_clusters"
    pipeline = Pipeline([("scale", StandardScaler()), ("model", step)])
    search = GridSearchCV(pipeline, {key: [2, 4, 7]}, scoring="adjusted_rand_score", cv=2)
    assert search.fit(rows, groups).best_params_ == {key: 4}


def test_a_mixture_draws_rows_like_its_own():
    fitted = GaussianMixture(4, random_state=0).fit(ROWS)
    rows, components = fitted.sample(200_000)
    assert_allclose(np.bincount(components) / len(rows), fitted.weights_, atol=0.01)
    assert_allclose(np.cov(rows[components == 1].T), fitted.covariances_[1], atol=0.05)


def exceptions(estimator):
    if isinstance(estimator, Hierarchical):
        return {}
    found = {
        f"check_sample_weight_equivalence_on_{kind}_data": "shuffled rows give other starts"
        for kind in ("dense", "sparse")
    }
    if isinstance(estimator, GaussianMixture):  # test_inputs.py checks what these two would
        reason = "the check takes whatever has predict_proba for a classifier"
        found |= {f"check_estimator_sparse_{kind}": reason for kind in ("array", "matrix")}
    return found


@parametrize_with_checks(
    [KMeans(2, n_init=2), GaussianMixture(2), KMedoids(2, n_init=2), Hierarchical()],
    expected_failed_checks=exceptions,
)
def test_scikit_learns_conventions_hold(estimator, check):
    check(estimator)
