import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.fitting.passes import fit_rows
from clustering.models.iteration import Stop
from clustering.models.kmeans import KMeans
from tests.reference import blobs, block_of, unit_mixture


def table(run, name):
    return pd.read_parquet(run.path / f"{name}.parquet")


def test_fits_run_together_take_no_more_passes_than_the_slowest():
    rows = blobs(spread=2)[0]
    array = dask_rows([block_of(part) for part in np.array_split(rows, 11)], float)
    starts = [KMeans(rows[:2]), KMeans(rows[:9]), unit_mixture(rows[:5])]
    alone, together = [Workers(2) for _ in starts], Workers(2)
    singly = [fit_rows([s], array, Stop(), w)[0] for s, w in zip(starts, alone, strict=True)]
    jointly = fit_rows(starts, array, Stop(), together)
    assert [fit.history for fit in jointly] == [fit.history for fit in singly]
    assert (
        together.passes == max(workers.passes for workers in alone) > min(w.passes for w in alone)
    )


def test_one_seed_gives_the_same_bits_at_any_worker_count_and_memory(write, fit):
    write(blobs(140_000, spread=2)[0], group_rows=30_000)
    keys = {"k": "3,5", "model": ["kmeans", "gmm"], "restarts": 2}
    first, *others = (
        fit(**keys, **machine) for machine in ({"workers": 1}, {"workers": 8}, {"memory": "1MB"})
    )
    for other in others:
        assert other.metrics["models"] == first.metrics["models"]
        for path in {*first.path.glob("**/*.parquet")} - {
            first.path / "shares.parquet"
        }:  # has the id
            assert path.read_bytes() == (other.path / path.relative_to(first.path)).read_bytes()
    assert (
        table(fit(**keys, seed=1), "sweep").restart_objective.tolist()
        != table(first, "sweep").restart_objective.tolist()
    )


def test_one_file_and_twenty_give_the_same_mixture(write, fit):
    rows = blobs(60_000)[0]
    for i, part in enumerate(np.array_split(rows, 20)):
        write(part, f"parts/{i:02}.parquet")
    one, twenty = (fit(data, k=4, model="gmm").models["gmm"] for data in (write(rows), "parts"))
    assert_allclose(one.centers, twenty.centers, atol=1e-5)
    assert_allclose(one.unscaled.covariances, twenty.unscaled.covariances, atol=1e-5)


def test_adding_a_k_leaves_the_other_restarts_as_they_were(write, fit):
    write(blobs(spread=1)[0])
    few, more = (table(fit(k=k), "sweep").query("k == 5 and restart < 3") for k in ("5", "2..6"))
    assert few.restart_objective.tolist() == more.restart_objective.tolist()
    assert few.restart_objective.nunique() > 1


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_a_full_search_fits_every_restart_to_all_rows(write, fit, init):
    write(blobs(50_000, spread=2)[0])
    quick, full = (
        fit(k="3,4", search=search, init=init, restarts=6) for search in ("sample", "full")
    )
    assert (
        table(full, "sweep").objective.notna().sum()
        == 12
        > table(quick, "sweep").objective.notna().sum()
    )
    errors = [table(run, "sweep").query("best").objective.to_numpy() for run in (quick, full)]
    assert (errors[1] <= errors[0]).all()
    assert_allclose(*errors, rtol=1e-3)


def test_on_a_small_table_both_searches_are_the_same(write, fit):
    write(blobs(spread=1)[0])
    assert fit(search="sample").metrics["models"] == fit(search="full").metrics["models"]


def test_in_a_race_the_leader_converges_and_an_outrun_fit_stops_early():
    rows = blobs(spread=2)[0]
    starts = [KMeans(rows[i : i + 9]) for i in range(0, 54, 9)]
    free, raced = (
        fit_rows(starts, dask_rows([block_of(rows)], float), Stop(), Workers(1), race)
        for race in (False, True)
    )
    leader = min(raced, key=lambda fit: fit.loss)
    assert leader.converged
    assert leader.loss == pytest.approx(min(fit.loss for fit in free), rel=2e-3)
    assert sum(fit.iterations for fit in raced) < sum(fit.iterations for fit in free)


@pytest.mark.parametrize(("model", "k"), [("kmeans", "2..6"), ("kmeans", 20), ("gmm", 4)])
def test_a_long_table_takes_few_passes_and_loses_nothing_by_it(write, fit, model, k):
    rows, groups = blobs(600_000, d=2, spread=2)
    write(rows[np.argsort(groups)])
    keys = {"model": model, "k": k, "restarts": 2, "covariance": "diag" if model == "gmm" else None}
    quick, strict = fit(**keys), fit(**keys, tol=1e-7)
    assert quick.metrics["passes"] <= 10 < strict.metrics["passes"]
    objectives = [table(run, "sweep").query("best").objective for run in (quick, strict)]
    assert_allclose(*objectives, rtol=1e-3)
