import operator
from dataclasses import astuple
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

from clustering.models.contract import Density
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture.covariance import COVARIANCE_TYPES, matrices
from tests.reference import blobs, block_of, unit_mixture

ROWS = blobs(600, spread=2)[0]
STARTS = {"kmeans": KMeans(ROWS[:4])} | {t: unit_mixture(ROWS[:4], t) for t in COVARIANCE_TYPES}
every_model = pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)


# The worked examples are from Zaki and Meira, Data Mining and Machine Learning, chapter 13.
@pytest.mark.parametrize(
    ("iterations", "means", "variances", "weights"),
    [
        (1, [3.722, 7.399], [6.125, 0.686], [0.709, 0.291]),
        (300, [2.484, 7.560], [1.692, 0.046], [0.546, 0.454]),
    ],
)
def test_em_in_one_dimension_gives_the_books_figures(iterations, means, variances, weights):
    block = block_of([1.0, 1.3, 2.2, 2.6, 2.8, 5.0, 7.3, 7.4, 7.5, 7.7, 7.9])
    model = fit_block(unit_mixture([6.63, 7.57]), block, Stop(iterations)).model
    found = [model.centers.ravel(), model.covariances.ravel(), model.weights]
    assert_allclose(found, [means, variances, weights], atol=1e-3)


def iris_fit(kind, stop):
    rows = load_iris().data
    rows[[34, 37]] = 4.9, 3.1, 1.5, 0.1
    rows -= rows.mean(axis=0)
    plane = rows @ np.linalg.svd(rows)[2][:2].T
    start = unit_mixture([(-3.59, 0.25), (-1.09, -0.46), (0.75, 1.07)], kind)
    return fit_block(start, block_of(plane * np.sign(plane[0])), stop)


@pytest.mark.parametrize(
    ("kind", "iterations", "expected"),
    [
        (  # for each component: mean x and y, covariance xx, xy and yy, weight
            "full",
            36,
            [
                (-2.02, 0.017, 0.56, -0.29, 0.23, 0.36),
                (-0.51, -0.23, 0.36, -0.22, 0.19, 0.31),
                (2.64, 0.19, 0.05, -0.06, 0.21, 0.33),
            ],
        ),
        (
            "diag",
            25,
            [
                (-2.10, 0.28, 0.59, 0, 0.11, 0.30),
                (-0.67, -0.40, 0.49, 0, 0.11, 0.37),
                (2.64, 0.19, 0.05, 0, 0.21, 0.33),
            ],
        ),
    ],
)
def test_em_on_iris_gives_the_books_figures(kind, iterations, expected):
    model = iris_fit(kind, Stop(iterations, 0)).model
    covariances = matrices(model.covariances)[:, [0, 0, 1], [0, 1, 1]]
    assert_allclose(
        np.column_stack([model.centers, covariances, model.weights]), expected, atol=0.015
    )


def test_the_default_stop_crosses_the_plateau_on_iris():
    assert iris_fit("full", Stop()).loss == pytest.approx(
        iris_fit("full", Stop(tol=0)).loss, abs=1e-3
    )


@every_model
@given(cuts=st.lists(st.integers(0, len(ROWS)), max_size=6))
def test_any_split_into_blocks_gives_the_statistics_of_the_whole(start, cuts):
    block = block_of(ROWS, np.linspace(0, 2, len(ROWS)))
    parts = [start.summarize(part.copy()) for part in np.split(block, sorted(cuts), axis=1)]
    merged, whole = reduce(operator.add, parts), start.summarize(block)
    for found, expected in zip(astuple(merged), astuple(whole), strict=True):
        assert_allclose(found, expected, rtol=1e-9)


@every_model
def test_a_weight_of_2_equals_a_repeated_row(start):
    weights = np.random.default_rng(0).integers(0, 3, len(ROWS))
    weighted = fit_block(start, block_of(ROWS, weights), Stop())
    repeated = fit_block(start, block_of(np.repeat(ROWS, weights, axis=0)), Stop())
    assert_allclose(weighted.history, repeated.history, rtol=1e-10)
    assert_allclose(weighted.model.centers, repeated.model.centers, rtol=1e-8)


@every_model
def test_no_update_raises_the_loss_even_where_the_floor_binds(start):
    rows = ROWS.copy()
    rows[:, 2] = rows[:, 0] - rows[:, 1]
    rows[:200] = rows[0]
    if isinstance(start, Density):
        start = unit_mixture(start.centers, start.variant, floor=0.01)
    model, losses = start, []
    for _ in range(40):  # not through the loop, which would refuse a worse step
        statistics = model.summarize(block_of(rows))
        losses.append(statistics.loss)
        model = model.update(statistics, 1.0).model
    assert np.diff(losses).max() < 1e-10 < -np.diff(losses).min()


@every_model
def test_the_history_never_worsens_in_float32(start):
    fit = fit_block(start, block_of(ROWS, dtype=np.float32), Stop(2000, 0))
    sign = np.sign(fit.loss / fit.history[-1])
    assert fit.converged
    assert (sign * np.diff(fit.history) <= 0).all()


@every_model
def test_clusters_without_rows_are_placed_anew_and_reported(start):
    centers = start.centers + np.array([[0], [1e4], [0], [-1e4]])
    fit = fit_block(start.rescaled(centers, np.ones(3)), block_of(ROWS), Stop())
    assert fit.repairs == (1,)
    assert fit.converged
    assert fit.statistics.count.min() > 10


@pytest.mark.parametrize("kind", COVARIANCE_TYPES)
def test_components_on_single_points_rest_on_the_floor(kind):
    points = [(0.0, 0.0), (5.0, 0.0), (0.0, 5.0)]
    fit = fit_block(unit_mixture(points, kind, 1e-6), block_of(points * 20), Stop())
    assert_allclose(np.linalg.eigvalsh(matrices(fit.model.covariances)), 1e-6)
    assert fit.statistics.objective == pytest.approx(np.log(1 / 3 / (2e-6 * np.pi)))


def test_with_a_tol_of_0_k_means_runs_until_no_row_moves():
    block = block_of(ROWS, dtype=np.float32)
    fit = fit_block(STARTS["kmeans"], block, Stop(tol=0))
    assert fit.converged
    assert (fit.model.update(fit.statistics, 0).model.centers == fit.model.centers).all()


def test_a_row_of_zeros_lets_spherical_k_means_come_to_rest():
    for seed in range(100):  # it is equally far from all centres, but for their rounding
        rows = blobs(90, 24, 3, seed=seed)[0]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        block = block_of(np.r_[rows, np.zeros((1, 24))])
        assert fit_block(KMeans(rows[:3], cosine=True), block, Stop(50, 0)).converged, seed
