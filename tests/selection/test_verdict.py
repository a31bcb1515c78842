import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer, load_wine, make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks.tables import STRUCTURELESS, separated_groups, structureless
from clustering.selection.valleys import find_valleys


def only(result):
    [model] = result.metrics["models"].values()
    return model


def test_the_depth_of_a_valley_is_that_of_the_density():
    # Two even slabs, with a fifth of their density between them.
    random = np.random.default_rng(0)
    x = np.r_[random.uniform(0, 1, 5000), random.uniform(1, 3, 2000), random.uniform(3, 4, 5000)]
    block = np.array([x, random.random(len(x)), np.ones(len(x))])
    [border] = find_valleys(block, (x > 2).astype(int), np.arange(2)).borders
    assert border.depth == pytest.approx(0.8, abs=0.06) and border.evidence > 20


def test_the_three_wines_are_found_and_believed(write, fit):
    rows, truth = load_wine(return_X_y=True)
    result = fit(write(rows), k="2..12")
    assert (only(result)["k"], only(result)["verdict"] != "none") == (3, True)
    assert adjusted_rand_score(truth, result.labels().cluster) > 0.85


def test_groups_that_leave_no_valley_are_weak_and_not_none(write, fit):
    found = only(fit(write(load_breast_cancer().data), k="2..6"))
    assert (found["k"], found["verdict"]) == (2, "weak")


@pytest.mark.parametrize("k", ["2..3", "3..5", "2..12"])
@pytest.mark.parametrize("shape", ["moons", "ring"])
def test_slices_of_a_curve_are_never_clear(write, command, shape, k):
    random = np.random.default_rng(0)
    angles = random.uniform(0, 2 * np.pi, 3000)
    ring = np.c_[np.cos(angles), np.sin(angles)] + random.normal(0, 0.05, (3000, 2))
    rows = ring if shape == "ring" else make_moons(3000, noise=0.05, random_state=0)[0]
    said = command("run --restarts 2 --k", k, write(rows)).out
    assert "Verdict: clear" not in said and "add --model auto" in said


@pytest.mark.parametrize("shape", [(150, 30), (1000, 3)])
@pytest.mark.parametrize("kind", STRUCTURELESS)
def test_one_group_is_none(write, fit, kind, shape):
    assert only(fit(write(structureless(kind, *shape)), k="2..6"))["verdict"] == "none"


def test_a_chance_gap_within_a_small_group_is_no_valley(write, fit):
    rows = np.random.default_rng(0).normal(size=(90, 3)) + 9 * np.eye(3)[np.arange(90) % 3]
    assert only(fit(write(np.c_[rows, rows.sum(axis=1), rows[:, 0]]), k="2..4"))["k"] == 3


def test_a_mixture_is_believed_where_a_shared_size_dwarfs_the_groups(write, fit):
    random = np.random.default_rng(0)
    rows = random.normal(size=(150, 5)) + 6 * np.eye(5)[np.arange(150) % 3]
    found = only(fit(write(rows + random.normal(0, 100, (150, 1))), model="gmm", k="2..4"))
    assert (found["k"], found["verdict"]) == (3, "clear")


def test_a_sparse_group_among_dense_ones_in_many_columns_touches_none(write, fit):
    rows, k = separated_groups(36)
    found = only(fit(write(rows), k="2..24"))
    assert (found["k"], found["verdict"]) == (k, "clear")


def test_the_shoppers_are_five_groups_at_every_seed(public_data, write, fit):
    write(pd.read_csv(public_data / "tables/Mall_Customers.csv").iloc[:, 3:])
    for seed in range(4):
        found = only(fit(k="2..12", seed=seed, restarts=10))
        assert sorted(found["sizes"]) == [22, 23, 35, 39, 81] and found["verdict"] != "none"


def test_min_share_passes_over_a_k_with_a_smaller_cluster(write, fit):
    centers = np.repeat([(0, 0), (12, 0), (6, 9)], [1000, 1000, 40], axis=0)
    write(centers + np.random.default_rng(0).normal(size=centers.shape))
    assert sorted(only(fit(k="2..5", scale="none"))["sizes"]) == [40, 1000, 1000]
    assert min(only(fit(k="2..5", scale="none", min_share=0.03))["sizes"]) > 60
