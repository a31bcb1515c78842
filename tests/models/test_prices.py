import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import eye, kron, vstack

from clustering.arrays import as_block
from clustering.models.iteration import Stop, begin, fit_block, iterate
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.priced import Priced, SizeLimits

EQUAL = SizeLimits(1, 0)


def uneven(n, d=3, k=5, seed=0):
    random = np.random.default_rng(seed)
    groups = random.choice(k, n, p=random.dirichlet(np.ones(k)))
    return 4 * random.normal(size=(k, d))[groups] + random.normal(size=(n, d))


def squares(block, centers):
    return np.nansum((block[:-1].T[:, None].astype(float) - centers) ** 2, axis=2)


def least_cost(costs, weights, least, most):
    """The transportation problem as a linear programme, in which rows may be shared."""
    n, k = costs.shape
    sizes, bounds = kron(np.ones((1, n)), eye(k)), np.repeat([most, -least], k)
    whole = kron(eye(n), np.ones((1, k)))
    return linprog(costs.ravel(), vstack([sizes, -sizes]), bounds, whole, weights).fun


def priced_for(block, centers, limits):
    start = limits.imposed_on(KMeans(centers))
    return start.mended(start.summarize(block))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("least", "most"), [(60, 60), (45, 300), (0, 75), (30, 90)])
def test_prices_give_the_labels_of_the_linear_programme(least, most, seed, gaps):
    rows = uneven(300, seed=seed)
    centers, block = rows[:5] + 0.1, as_block(rows, np.float32)
    if gaps:
        block[0, ::3] = block[1, ::7] = np.nan
    found = priced_for(block, centers, SizeLimits(least / 300, most / 300)).summarize(block)
    assert least <= found.count.min() and found.count.max() <= most
    best = least_cost(squares(block, centers), block[-1], least, most)
    assert found.objective == pytest.approx(best, rel=1e-6)


def test_weights_meet_the_limits_to_within_the_rows_that_the_programme_shares():
    rows = uneven(800)
    block = as_block(rows, np.float32)
    block[-1] = np.random.default_rng(0).uniform(0.1, 2, 800)
    total, found = block[-1].sum(dtype=float), priced_for(block, rows[:5], EQUAL).summarize(block)
    assert found.weight == pytest.approx(total / 5, abs=4)
    best = least_cost(squares(block, rows[:5]), block[-1], total / 5 - 1e-6, total / 5 + 1e-6)
    assert found.objective == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize(("k", "d"), [(3, 1), (5, 3), (7, 4), (200, 64)])
def test_a_row_goes_where_its_squared_distance_and_the_price_are_least(k, d):
    random = np.random.default_rng(0)
    block = as_block(random.normal(size=(600, d)), np.float32)
    block[-1] = random.uniform(0, 9, 600)
    model = Priced(random.normal(size=(k, d)), prices=random.normal(size=k) * d**0.5)
    costs = squares(block, model.centers)
    labels, assigned = (costs + model.prices).argmin(axis=1), model.assign(block)
    assert np.array_equal(assigned.labels, labels)
    assert assigned.columns["distance"] ** 2 == pytest.approx(costs[np.arange(600), labels])


def test_limits_that_are_met_anyway_leave_plain_k_means():
    block = as_block(rows := uneven(500), np.float32)
    plain = fit_block(KMeans(rows[:3]), block, Stop())
    limited = fit_block(SizeLimits(0.001, 0.99).imposed_on(KMeans(rows[:3])), block, Stop())
    assert not limited.model.prices.any()
    assert limited.model.centers == pytest.approx(plain.model.centers)


@pytest.mark.parametrize(
    ("k", "max_iter", "within"), [(6, 300, 0.002), (6, 1, 0.002), (120, 4, 0.03)]
)
def test_passes_over_sorted_blocks_even_the_sizes_though_few_rows_come_back(k, max_iter, within):
    rows = uneven(40_000, d=8)
    start = EQUAL.imposed_on(KMeans(rows[:k]))
    blocks = [as_block(own, np.float32) for own in np.array_split(rows[rows[:, 0].argsort()], 4)]

    def summarize(models):
        first, *others = map(models[0].summarize, blocks)
        total = sum(others, first)
        assert total.border.block.shape[1] < len(rows) / 4
        return [total]

    *_, [fit] = iterate(begin([start], summarize), summarize, Stop(max_iter, momentum=True))
    sizes = np.bincount(fit.model.labels(as_block(rows, np.float32)))
    assert np.array_equal(sizes, fit.statistics.count)
    assert sizes == pytest.approx(len(rows) / k, rel=within)
