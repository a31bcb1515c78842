import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.cluster import hierarchy
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score

from clustering import Hierarchical, ScoreJob, run
from clustering.kernels.merging import LINKAGES
from tests.reference import blobs, stored


@pytest.mark.parametrize(
    ("linkage", "heights"),
    [
        ("single", [1, 1, 1, 2, 2, 4, 5]),
        ("complete", [1, 1, 1, 2, 4, 8, 16]),
        ("average", [1, 1, 1, 2, 3, 6.5, 10.25]),
        ("centroid", [1, 1, 1, 2, 3, 6.5, 10.25]),
    ],
)
def test_the_worked_example(write, fit, linkage, heights):
    write(x=[1, 2, 4, 5, 9, 11, 16, 17])
    result = fit(model="hierarchical", linkage=linkage, k=2, scale="none")
    assert_allclose(np.array(stored(result, "hierarchical")["tree"])[:, 2], heights)


@pytest.mark.parametrize(
    ("linkage", "metric"), [*((name, "euclidean") for name in LINKAGES), ("average", "cosine")]
)
def test_the_tree_is_scipys(linkage, metric):
    rows = blobs(700, 5, spread=1.5)[0]
    ours = Hierarchical(6, linkage=linkage, metric=metric).fit(rows)
    theirs = hierarchy.linkage(rows, linkage, metric)
    assert ours.exact_ and hierarchy.is_valid_linkage(ours.linkage_matrix_)
    assert_allclose(ours.linkage_matrix_, theirs, atol=1e-12)
    if linkage != "centroid":  # whose heights may fall, so that no height cuts it at K
        assert adjusted_rand_score(ours.labels_, hierarchy.fcluster(theirs, 6, "maxclust")) == 1


@pytest.mark.parametrize("linkage", LINKAGES)
def test_a_weight_of_two_is_a_repeated_row(linkage):
    rows, weights = blobs(100)[0], np.random.default_rng(0).integers(1, 4, 100)
    weighted = Hierarchical(linkage=linkage).fit(rows, sample_weight=weights)
    repeated = Hierarchical(linkage=linkage).fit(rows.repeat(weights, axis=0))
    assert_allclose(weighted.distances_, repeated.distances_[-99:])


@pytest.mark.parametrize("n", [1000, 5_000_000])
def test_single_linkage_parts_two_moons_and_scores_new_rows(write, fit, n):
    rows, moons = make_moons(n, noise=0.05, random_state=0)
    result = fit(write(rows), model="hierarchical", linkage="single", k=2)
    assert abs((result.labels().cluster == moons).mean() - 0.5) > 0.4999
    assert result.metrics["models"]["hierarchical"]["exact"] == (n == 1000)
    assert any("micro-clusters" in text for text in result.metrics["warnings"]) == (n > 1000)
    rows, moons = make_moons(500, noise=0.05, random_state=1)
    scored = run(ScoreJob(fitted=result.path, data=write(rows, "new.parquet")))
    assert adjusted_rand_score(scored.labels().cluster, moons) == 1


def test_single_linkage_finds_k_by_its_gaps(write, fit):
    write(make_moons(2000, noise=0.04, random_state=0)[0])
    found = fit(model="hierarchical", linkage="single", k="2..8").metrics["models"]["hierarchical"]
    assert (found["k"], found["verdict"]) == (2, "clear")


@pytest.mark.parametrize("n", [2000, 80_000])
def test_one_pass_serves_every_k_with_its_exact_objective(write, fit, n):
    rows, groups = blobs(n)
    write(rows)
    result, single = (fit(model="hierarchical", k=k, scale="none") for k in ("2..9", 6))
    found, labels = result.metrics["models"]["hierarchical"], result.labels()
    assert result.metrics["passes"] == single.metrics["passes"]
    assert (found["k"], found["verdict"]) == (4, "clear")
    assert adjusted_rand_score(labels.cluster, groups) > 0.99
    means = pd.DataFrame(rows).groupby(labels.cluster).mean().to_numpy()
    assert_allclose(result.models["hierarchical"].centers, means, atol=1e-5)
    assert found["objective"] == pytest.approx(np.square(rows - means[labels.cluster]).sum(), 1e-6)
    swept = {entry["k"]: entry["objective"] for entry in found["sweep"]}
    assert swept[6] == pytest.approx(single.metrics["models"]["hierarchical"]["objective"], 1e-9)
    scored = run(ScoreJob(fitted=result.path, data="table.parquet"))
    pd.testing.assert_frame_equal(scored.labels(), labels)
