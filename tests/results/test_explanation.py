"""`explain` is compared with distances and densities that SciPy computes."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from clustering.models.formula import Contest, Formula

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    corners = np.array([[0, 0, 0], [6, 0, 0], [0, 7, 0]])[np.arange(600) % 3]
    rows = corners + random.normal(size=(600, 3)) @ [[1, 0.3, 0.5], [0, 1, 0], [0, 0, 1]]
    return pd.DataFrame(rows, columns=["x", "y", "noise"], index=np.arange(600) * 2)


def test_the_runner_up_is_the_second_nearest_centre(table, fit):
    result = fit(table, k=3, scale="none")
    model = result.models["kmeans"]
    found, squares = model.explain(table), cdist(table, model.centers, "sqeuclidean")
    assert found.index.equals(table.index)
    assert list(found) == ["cluster", "distance", "runner_up", "margin", "decided_by"]
    assert (found[["cluster", "runner_up"]] == model.ids[squares.argsort()[:, :2]]).all(axis=None)
    np.testing.assert_allclose(found.distance, result.labels().distance, rtol=1e-5)
    np.testing.assert_allclose(found.margin, np.diff(np.sort(squares))[:, 0], atol=1e-3)
    assert set(found.decided_by.iloc[1::3].str[0]) == {"x"}
    assert set(found.decided_by.iloc[2::3].str[0]) == {"y"}


@pytest.mark.parametrize("keys", [{"covariance": "full"}, {"covariance": "diag"}])
def test_a_mixture_gives_the_log_odds_of_the_values_that_a_row_has(keys, table, fit):
    model = fit(table, model="gmm", k=3, **keys).models["gmm"]
    mixture, table.loc[::5, "y"] = model.unscaled, np.nan
    found = model.explain(table.iloc[:40])
    for row, own in zip(table.to_numpy(), found.itertuples(), strict=False):
        seen = ~np.isnan(row)
        logs = np.log(mixture.weights) + [
            multivariate_normal.logpdf(row[seen], mean[seen], mixture.covariance(c)[seen][:, seen])
            for c, mean in enumerate(mixture.means)
        ]
        first, second = np.argsort(-logs)[:2]
        assert (own.cluster, own.runner_up) == (model.ids[first], model.ids[second])
        assert own.margin == pytest.approx(logs[first] - logs[second], abs=1e-3)
        assert own.probability == pytest.approx(1 / np.exp(logs - logs[first]).sum(), abs=1e-4)
        assert seen.all() or "y" not in own.decided_by


def test_a_merged_mixture_compares_whole_groups(table, fit):
    result = fit(table, model="merged", k=2, probabilities=True, restarts=10)
    model, labels = result.models["merged"], result.labels()
    assert len(model.unscaled.owners) > 2
    odds = np.abs(np.log(labels.probability_0 + 1e-30) - np.log(labels.probability_1 + 1e-30))
    np.testing.assert_allclose(model.explain(table).margin[odds < 20], odds[odds < 20], atol=1e-2)


def test_a_category_or_a_list_decides_as_one_column(fit):
    group = np.arange(200) % 2
    table = pd.DataFrame({"plan": np.array(["a", "b"])[group], "e": list(np.eye(2)[group])})
    found = fit(table, k=2, features="*").models["kmeans"].explain(table)
    assert set(map(frozenset, found.decided_by)) == {frozenset({"plan", "e"})}


def test_a_row_without_a_cluster_or_a_rival_has_minus_one(table, fit):
    model = fit(table, k=1).models["kmeans"]
    table.iloc[1] = np.nan
    found = model.explain(table.iloc[:2])
    assert found[["cluster", "runner_up"]].to_numpy().tolist() == [[0, -1], [-1, -1]]
    assert found.margin.isna().all() and found.decided_by.tolist() == [(), ()]
    assert list(model.explain(table.iloc[:0])) == list(model.explain(table.iloc[1:2])) == [*found]


def test_the_cheapest_part_of_a_split_formula_is_that_of_its_contests_in_turn():
    first, halves = Contest.nearest(np.array([[0.0], [10]])), Contest.nearest(np.array([[-1], [1]]))
    rows = np.array([[-3, 0.1, 4.9, 5.1]])  # the last is nearer to a half than to its own centre
    costs, parts = Formula(first, np.arange(3), ((0, halves),)).weigh(rows)
    assert costs.argmin(axis=0).tolist() == [0, 2, 2, 1]
    np.testing.assert_allclose(parts.sum(axis=1), costs)
