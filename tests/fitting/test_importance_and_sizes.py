import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clustering import InputError, Job, ScoreJob, load_model, run
from clustering.job.files import dump_job, make_job


@pytest.fixture
def rows():
    """Three groups, of 80%, 17.5% and 2.5%."""
    groups = np.repeat([[0, 0], [8, 0], [0, 12]], [480, 105, 15], axis=0)
    return groups + np.random.default_rng(0).normal(size=(600, 2))


def clusters(result):
    return result.labels()["cluster"].to_numpy()


def shares(result, weights=None):
    sizes = np.bincount(np.unique(clusters(result), return_inverse=True)[1], weights)
    return sizes / sizes.sum()


def warned(result, text):
    return [warning for warning in result.metrics["warnings"] if text in warning]


def test_importance_is_a_stretch_by_its_root_and_results_stay_in_their_units(write, fit):
    rows = np.random.default_rng(0).normal(size=(400, 3))
    weighed = fit(write(rows), k=3, scale="none", importance="x*=0.25,x0=9")
    stretched = fit(write(rows * [3, 0.5, 0.5], "stretched.parquet"), k=3, scale="none")
    assert np.array_equal(clusters(weighed), clusters(stretched))
    means = pd.DataFrame(rows).groupby(clusters(weighed)).mean().to_numpy()
    assert load_model(weighed.path).centers == pytest.approx(means, abs=0.05)


@pytest.mark.parametrize("column", ["number", "kind", "vector"])
def test_the_column_that_counts_most_parts_the_clusters(write, fit, column):
    random = np.random.default_rng(0)
    sides = dict(zip(("number", "kind", "vector"), random.integers(2, size=(3, 300)), strict=True))
    table = write(
        number=sides["number"] + random.normal(0, 0.05, 300),
        kind=np.array(["a", "b"])[sides["kind"]],
        vector=list(sides["vector"][:, None] + random.normal(0, 0.05, (300, 4))),
    )
    result = fit(table, features=list(sides), k=2, importance={column: 20})
    assert len(set(zip(clusters(result), sides[column], strict=True))) == 2


def test_a_mixture_says_that_it_is_blind_to_importance_and_auto_takes_none(write, fit):
    random = np.random.default_rng(0)
    write(np.c_[random.normal(size=400) * 9, np.arange(400) % 2 + random.normal(0, 0.05, 400)])
    keys = {"k": "2..3", "scale": "none"}
    assert fit(model="auto", **keys).metrics["recommended"] != "kmeans"
    assert fit(model="auto", importance="x0=2", **keys).metrics["recommended"] == "kmeans"
    assert warned(fit(model="gmm", importance="x0=2", k=2), "--importance")
    assert not warned(fit(model="gmm", covariance="spherical", importance="x0=2", k=2), "--import")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"importance": "x0"}, "a column and a number"),
        ({"importance": "x0=0"}, "use --exclude"),
        ({"importance": "x0=1.2.3"}, "between"),
        ({"importance": ["x0=2", "x0=3"]}, "one importance"),
        ({"sizes": "0.05..0.4"}, "as 5%..40%"),
        ({"sizes": "40%..5%"}, "least share first"),
        ({"sizes": "..5%"}, "need at least 20 clusters, and K is 2 to 10"),
        ({"sizes": "30%..", "k": "4..8"}, "need 1 to 3 clusters"),
        ({"sizes": "35%..45%"}, "no number of clusters"),
        ({"sizes": "equal", "k": 5000}, "at most"),
        ({"sizes": "equal", "model": "gmm"}, "only to kmeans"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_file_is_read(keys, message):
    with pytest.raises(InputError, match=message):
        make_job({"data": "absent.parquet", **keys})


def test_importance_must_name_a_feature(write, fit, rows):
    with pytest.raises(InputError, match='Did you mean "x1"'):
        fit(write(rows), importance="x11=2")
    with pytest.raises(InputError, match="Add it to --features"):
        fit(features="x0", importance="x1=2")


def test_both_keys_survive_a_job_file():
    job = Job(data="/a", out="/b", importance={"a, b": 2, "c": 0.5}, sizes="..40%")
    Path("job.yaml").write_text(dump_job(job))
    assert make_job({}, Path("job.yaml")) == job


@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        ({"sizes": "equal", "k": 4}, 0.25, 0.25),
        ({"sizes": "10%..", "k": 3, "metric": "cosine"}, 0.1, 1),
        ({"sizes": "..40%", "k": "2..4", "search": "full"}, 0, 0.4),
        ({"sizes": "20%..50%", "model": "auto"}, 0.2, 0.5),
    ],
)
def test_sizes_are_within_limits_and_scoring_gives_the_same_labels(
    write, fit, rows, keys, least, most
):
    rows[::9, 0] = np.nan
    result = fit(table := write(rows), **keys)
    assert least <= shares(result).min() and shares(result).max() <= most
    assert not warned(result, "misses")
    scored = run(ScoreJob(data=table, fitted=result, out="scores"))
    assert np.array_equal(clusters(scored), clusters(result))


def test_sizes_go_by_weight_and_give_the_same_bits_with_rows_on_disk(write, fit):
    random = np.random.default_rng(0)
    rows = random.lognormal(size=(70_000, 4))
    table = write(rows, w=(weights := np.minimum(rows[:, 0], 9)))
    keys = {"k": 4, "sizes": "equal", "weight": "w", "min_share": 0}
    result, spilled = fit(table, workers=2, **keys), fit(table, memory="10MB", **keys)
    assert shares(result, weights) == pytest.approx(0.25, abs=0.001)
    assert shares(result).max() > 0.3
    assert np.array_equal(load_model(result.path).centers, load_model(spilled.path).centers)


def test_many_centres_get_their_limits_after_the_shortlists(write, fit):
    rows = np.random.default_rng(0).lognormal(size=(2600, 4))
    assert set(np.bincount(clusters(fit(write(rows), k=130, sizes="equal", min_share=0)))) == {20}


def test_a_run_says_when_equal_rows_prevent_the_sizes(write, fit):
    spend = np.random.default_rng(0).uniform(1, 9, size=(600, 2))
    spend[:300] = 0
    result = fit(write(spend), k=3, sizes="equal")
    assert shares(result).tolist() == [0.5, 0.25, 0.25]
    [warning] = warned(result, "misses --sizes equal")
    assert "cluster 0 has 50.00%" in warning and "Equal rows" in warning


def test_a_refit_keeps_the_limits_and_a_job_without_them_drops_the_prices(write, fit, rows):
    keys = {"out": "out", "k": 3}
    fit(write(rows), **keys)
    first = fit(sizes="20%..", **keys)  # to which the plain model is only a start
    write(rows[100:])
    carried = run(Job(data="table.parquet", out="out", search="previous"))
    assert shares(first).min() >= 0.2 and shares(carried).min() >= 0.2
    assert shares(fit(**keys)).min() == 15 / 500
    assert "prices" not in json.loads(
        sorted(Path("out/runs").glob("*/kmeans/model.json"))[-1].read_text()
    )


def test_a_split_moves_no_other_row_and_says_that_it_breaks_the_limits(write, fit, rows, command):
    before = clusters(fit(write(rows), k=3, sizes="equal", out="out"))
    metrics = json.loads(command("revise out --split 1 --json").out)
    after = pd.read_parquet(Path(metrics["path"], "kmeans/labels"))["cluster"].to_numpy()
    assert np.array_equal(np.where(after == 3, 1, after), before)
    assert any("before any merge or split" in warning for warning in metrics["warnings"])


def test_a_model_whose_prices_do_not_match_its_centres_is_refused(write, fit, rows):
    file = fit(write(rows), k=3, sizes="equal").path / "kmeans/model.json"
    document = json.loads(file.read_text())
    Path("model.json").write_text(json.dumps(document | {"prices": document["prices"][:2]}))
    with pytest.raises(InputError, match="damaged"):
        load_model("model.json")


def test_min_share_points_to_sizes_which_keeps_the_best_rows_in(write, fit, rows):
    assert warned(fit(write(rows), k="3..4", min_share=0.05), "has 2.50%, less than --min-share")
    rows[-15:] *= 10
    assert warned(fit(write(rows), k=2, min_share=0.05), "sets 15 rows aside")
    kept = fit(k=3, sizes="5%..")
    assert not kept.metrics["outliers"]["rows"] and shares(kept).min() >= 0.05


def test_real_customers_with_many_ties_fall_into_equal_segments(fit, public_data):
    result = fit(public_data / "tables/cdnow-rfm.parquet", k=5, sizes="equal", skew="even")
    assert shares(result) == pytest.approx(0.2, abs=0.001)
