import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from clustering.models.kmeans import KMeans
from clustering.models.mixture import Mixture
from clustering.models.mixture.covariance import CovarianceRule, diagonals, matrices
from clustering.models.seeding import draw_seeds
from tests.reference import block_of, nearest, responsibilities, unit_mixture

shapes = {
    "n": st.sampled_from([1, 15, 255, 256, 257, 700]),
    "d": st.integers(1, 19),
    "k": st.integers(1, 11),
    "dtype": st.sampled_from([np.float32, np.float64]),
}


@given(**shapes, offset=st.sampled_from([0, 30, 20_000]), unit=st.sampled_from([1e-25, 1, 1e25]))
def test_labels_and_sums_are_those_of_float64_arithmetic(n, d, k, dtype, offset, unit):
    random = np.random.default_rng([n, d, k])
    rows = random.normal(offset, 1, (n, d)) * unit
    block = block_of(rows, random.integers(0, 4, n), dtype)
    rows, weights = block[:-1].T.astype(float), block[-1].astype(float)
    centers = random.normal(offset, 1, (k, d)) * unit

    statistics, labels, columns, *_ = KMeans(centers).assign(block)

    expected, squares = nearest(rows, centers)
    members = np.eye(k)[expected].T
    assert_array_equal(labels, expected)
    assert_allclose(columns["distance"] ** 2, squares, rtol=1e-12)
    assert_array_equal(statistics.count, members.sum(axis=1))
    assert_allclose(statistics.sums, members * weights @ rows, rtol=1e-10)
    assert_allclose(statistics.error, members @ (weights * squares), rtol=1e-12)
    assert_allclose(
        statistics.max_square, (members * squares * (weights > 0)).max(axis=1), rtol=1e-12
    )


def test_rows_a_hair_from_the_border_go_to_the_nearer_centre():
    random = np.random.default_rng(0)
    centers = random.normal(size=(2, 32))
    axis = centers[1] - centers[0]
    rows = random.normal(size=(5000, 32))
    rows -= np.outer((rows - centers.mean(axis=0)) @ axis / (axis @ axis), axis)
    block = block_of(rows, dtype=np.float32)  # rounding alone decides each row's side
    assert_array_equal(KMeans(centers).assign(block).labels, nearest(block[:-1].T, centers)[0])


def test_a_tie_goes_to_the_first_centre():
    assert KMeans(np.array([[9.0], [1], [-1], [1]])).assign(block_of([0, 1])).labels.tolist() == [
        1,
        1,
    ]


@given(**shapes, kind=st.sampled_from(["full", "diag"]))
def test_expectations_are_scipys(n, d, k, dtype, kind):
    random = np.random.default_rng([n, d, k])
    block = block_of(random.normal(0, 2, (n, d)), random.uniform(0, 3, n), dtype)
    rows, weights = block[:-1].T.astype(float), block[-1].astype(float)
    roots = random.normal(size=(k, d, d))
    covariances = roots @ roots.mT / d + np.eye(d)
    covariances = diagonals(covariances) if kind == "diag" else covariances
    rule = CovarianceRule(kind)
    model = Mixture(random.dirichlet(np.full(k, 5)), random.normal(size=(k, d)), covariances, rule)

    sums, labels, columns, _, probabilities = model.assign(block, probabilities=True)

    shares, densities = responsibilities(rows, model.weights, model.centers, matrices(covariances))
    gaps = rows[:, None] - model.centers
    scatter = np.einsum("n,nk,nki,nkj->kij", weights, shares, gaps, gaps)
    close = 3e-5 if dtype == np.float32 else 1e-11
    assert_array_equal(labels, shares.argmax(axis=1))
    assert_allclose(probabilities.T, shares, atol=close)
    assert_allclose(columns["probability"], shares.max(axis=1), atol=close)
    assert_allclose(columns["log_density"], densities, rtol=close)
    assert_allclose(sums.log_likelihood, weights @ densities, rtol=close)
    assert_allclose(
        sums.offset, np.einsum("n,nk,nki->ki", weights, shares, gaps), atol=close * n * 9
    )
    expected = diagonals(scatter) if kind == "diag" else np.tril(scatter)
    assert_allclose(sums.scatter, expected, atol=close * abs(scatter).max())


def test_a_row_whose_square_overflows_float32_still_gets_a_finite_density():
    model = unit_mixture([0, 1], "diag")
    assigned = model.assign(block_of([0.0, 1e30], dtype=np.float32))
    assert_allclose(assigned.columns["log_density"][1], -0.5e60, rtol=1e-6)


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_seeds_are_distinct_rows_that_have_weight(init):
    block = block_of(np.repeat([1, 2, 3, 4, 99], 50), np.repeat([100, 1, 1, 1, 0], 50))
    for seed in range(20):
        assert sorted(draw_seeds(block, 4, init, np.random.default_rng(seed)).ravel()) == [
            1,
            2,
            3,
            4,
        ]


def test_seeds_follow_weight_and_k_means_plus_plus_distance_too():
    block = block_of([0, 1, 1000], [3, 1, 1e-3])

    def seeds(init):
        return np.array(
            [draw_seeds(block, 2, init, np.random.default_rng(s))[:, 0] for s in range(500)]
        )

    assert (seeds("random")[:, 0] == 0).mean() == pytest.approx(0.75, abs=0.06)
    assert (seeds("random")[:, 1] == 1000).mean() < 0.02
    assert (seeds("k-means++")[:, 1] == 1000).mean() > 0.98
