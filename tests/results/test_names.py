"""Generated names tell the segments apart."""

from itertools import permutations

import numpy as np
import pyarrow as pa
import pytest


@pytest.fixture
def names(write, fit):
    """Cluster tight groups around these centres, and give the name of each group."""

    def names(centers):
        rows = np.repeat(centers, 20, axis=0)
        write(rows + np.random.default_rng(0).normal(0, 1e-3, rows.shape))
        result = fit(k=len(centers))
        return [result.models["kmeans"].names[c] for c in result.labels().cluster[::20]]

    return names


def test_a_name_that_another_would_contain_says_what_differs(names):
    first, second, *_ = names([[0, 0, 0], [0, 0, 5], [9, 9, 5], [9, 9, 10.0]])
    assert set(first.split(", ")) == {"low x0", "low x1", "low x2"}
    assert set(second.split(", ")) == {"low x0", "low x1", "average x2"}


def test_segments_that_words_cannot_part_get_figures(names):
    found = names([[0.0], [10], [1000], [1010]])
    assert [float(name.removeprefix("x0 near ").replace(",", "")) for name in found] == [
        pytest.approx(x, abs=0.5) for x in (0, 10, 1000, 1010)
    ]


@pytest.mark.parametrize(("k", "d"), [(12, 2), (30, 4), (60, 8)])
def test_no_name_is_another_in_a_different_order_or_a_part_of_it(names, k, d):
    found = names(np.random.default_rng(k).normal(size=(k, d)))
    assert not any("cluster" in name for name in found)
    for ours, theirs in permutations([set(name.split(", ")) for name in found], 2):
        assert not ours <= theirs


def test_no_name_says_one_fact_twice_and_the_columns_that_repeat_it_are_listed(write, fit):
    random, offline = np.random.default_rng(0), np.arange(600) < 200
    extras = {
        name: np.where(offline, "no internet", random.choice(["yes", "no"], 600))
        for name in ("backup", "tv")
    }
    miles = random.lognormal(np.where(offline, 5, 3), 0.5)
    columns = {"miles": miles, "log_miles": np.log(miles), "online": ~offline, **extras}
    result = fit(write(**columns), features=list(columns), k=2)
    assert set(result.models["kmeans"].names[1].split(", ")) == {
        "high miles",
        "mostly online=false",
    }
    assert result.metrics["same"] == [
        ["miles", "log_miles"],
        ["online=false", "backup=no internet", "tv=no internet"],
    ]


def test_a_list_is_named_as_one_column(write, fit):
    rows = np.repeat(9 * np.eye(3, 8), [50, 40, 30], axis=0)
    noise = np.random.default_rng(0).normal(size=(120, 9))
    vectors = pa.FixedSizeListArray.from_arrays((rows + noise[:, :8]).ravel(), 8)
    result = fit(write(vector=vectors, noise=np.tile([0, 0.1, 0.2, 0.3, 0.4], 24)), k=3)
    assert result.models["kmeans"].names == tuple(f"vector group {i}" for i in range(3))
