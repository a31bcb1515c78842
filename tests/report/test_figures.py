"""What the page is made from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from clustering.report.charts import looks
from clustering.report.maps import ellipse, voronoi_cell
from clustering.results.descriptions.figures import percent, rounded
from tests.reference import blobs


@pytest.mark.parametrize("n", [3000, 200_000])
def test_the_profile_is_that_of_pandas_and_marks_its_estimates(write, fit, n):
    frame = pd.DataFrame(blobs(n, spread=3)[0], columns=list("abc"))
    result = fit(write(**frame), k=4)
    profile, groups = result.profile().to_pandas(), frame.groupby(result.labels().cluster)
    assert_allclose(profile["mean"], groups.mean().stack())
    assert_allclose(profile["std"], groups.std(ddof=0).stack())
    assert_allclose(profile["median"], groups.median().stack(), atol=0.1 if n > 3000 else 1e-9)
    assert_allclose(profile["overall_mean"][:3], frame.mean())
    between = groups.transform("mean").var() / frame.var()
    assert_allclose(profile["separation"][:3], between)
    assert set(profile["quartiles_from_sample"]) == {n > 3000}
    typical = result.table("kmeans", "typical.parquet").to_pandas()
    closest = result.labels().sort_values(["cluster", "distance"]).groupby("cluster").head(3)
    assert typical.row.tolist() == closest.row.tolist()


def test_names_say_what_sets_a_cluster_apart_wherever_they_appear(write, command):
    random, late = np.random.default_rng(0), np.arange(1000) < 100
    write(delay=random.normal(size=1000) + 30 * late, noise=random.normal(size=1000))
    out = command("run table.parquet --k 2").out
    profile = pd.read_parquet("clustering-output/latest/kmeans/profile.parquet")
    assert profile.name.unique().tolist() == ["low delay", "very high delay"]
    assert "1: very high delay" in out


def test_agreement_is_scikit_learns(write, fit):
    result = fit(write(blobs(100_000, spread=1)[0]), k=3, model=["kmeans", "gmm"], restarts=1)
    [found], first, second = result.metrics["agreement"], *map(result.labels, result.models)
    index = adjusted_rand_score(first.cluster, second.cluster)
    assert found["adjusted_rand_index"] == pytest.approx(index) and index < 0.99
    table = pd.crosstab(first.cluster, second.cluster)
    assert all(table.loc[a, b] == rows for a, b, rows in found["cells"])


def test_the_page_is_rebuilt_without_the_data(write, fit, command):
    result = fit(write(blobs()[0]), k="2..5", model=["kmeans", "gmm"], out="out")
    Path("table.parquet").unlink()
    assert command("report out").out == (result.path / "report.html").read_text()
    assert command("report", result.path / "kmeans").status == 2


def test_a_notebook_shows_runs_and_models_as_text(write, fit):
    result = fit(write(**{"<b>$x$": [1.0, 2, 30, 31]}), k=2)
    for shown in (result, result.models["kmeans"]):
        assert "high &lt;b&gt;$x$" in shown._repr_html_() and "<b>" not in shown._repr_html_()


@pytest.mark.parametrize("dearest", [0, 0.005])
def test_cells_tile_the_map_and_hold_the_cheapest_rows(dearest):
    random = np.random.default_rng(0)
    centers, prices = random.random((30, 2)), dearest * random.random(30)
    box = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    cells = [voronoi_cell(centers, prices, c, box) for c in range(30)]
    assert sum(ConvexHull(cell).volume for cell in cells) == pytest.approx(1)
    for c, cell in enumerate(cells):
        inside = 0.999 * cell + 0.001 * cell.mean(axis=0)
        assert ((cdist(inside, centers, "sqeuclidean") + prices).argmin(axis=1) == c).all()


def test_an_ellipse_lies_at_two_deviations():
    covariance = np.array([[4, 1.5], [1.5, 1]])
    gaps = ellipse(np.ones(2), covariance) - 1
    assert_allclose(np.vecdot(gaps @ np.linalg.inv(covariance), gaps), 4)


def test_clusters_keep_their_colours_and_share_none():
    assert looks([0, 2, 5])[5] == looks(range(8))[5]
    assert len({look.colour for look in looks([0, 16, 32, 3]).values()}) == 4


def test_numbers_are_rounded_as_a_person_would():
    assert [rounded(x) for x in (1234567.8, 12.345, -0.012345)] == ["1,234,568", "12.3", "-0.0123"]
    assert [percent(x) for x in (0, 1e-7, 0.5, 1 - 1e-7)] == ["0.0%", "<0.1%", "50.0%", ">99.9%"]
