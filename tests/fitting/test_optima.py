import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality import finds_all, public_set
from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.refine import refine_on_rows
from clustering.fitting.trials import Plan, Trial, best
from clustering.models.contract import Settings
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture.covariance import diagonals
from tests.reference import blobs, block_of, unit_mixture

NOISE = np.random.default_rng(1).normal(size=(400_000, 2))


@pytest.mark.parametrize(("model", "side"), [("kmeans", 7), ("gmm", 4)])
def test_the_search_finds_every_group_where_its_restart_does_not(write, fit, model, side):
    truth = 10.0 * np.indices((side, side)).reshape(2, -1).T
    write(np.repeat(truth, 100, axis=0) + NOISE[: 100 * len(truth)])
    keys = {"covariance": "full"} if model == "gmm" else {}
    result = fit(k=len(truth), model=model, init="random", restarts=1, **keys)
    [row] = pd.read_parquet(result.path / "sweep.parquet").itertuples()
    assert finds_all(result.models[model].centers, truth)
    assert row.origin == "breathing"
    assert row.objective != pytest.approx(row.restart_objective, rel=0.02)


@pytest.mark.parametrize("name", ["s3", "a3", "unbalance", "d31"])
def test_every_true_cluster_of_a_standard_set_is_found(public_data, write, fit, name):
    rows, truth = public_set(name)
    assert finds_all(fit(write(rows), k=len(truth), scale="none").models["kmeans"].centers, truth)


def refined(starts, block, sample=None):
    """Refine these starts as if a search had ended with them."""
    sample = block if sample is None else sample
    sweep = {}
    for start in starts:
        trial = Trial(0, 0.0, fit_block(start, sample, Stop()))
        sweep.setdefault(trial.slot, []).append(Trial(len(sweep[trial.slot]), 0.0, trial.on_sample))
    plan = Plan([], [slot.k for slot in sweep], 1, "random", 0, Stop(), Settings())
    rows = dask_rows([block], float)
    return refine_on_rows(sweep, rows, Sample(sample, False, 99), plan, Workers(2))


@pytest.mark.parametrize(
    "make", [lambda means: KMeans(np.array(means, float)[:, None]), unit_mixture]
)
def test_a_larger_k_that_fits_worse_is_repaired_from_the_smaller(make):
    block = block_of(np.repeat([0, 100, 200], 300) + NOISE[:900, 0])
    unlucky = [[0, 100, 200], [-1, 0, 1, 150], [-1.5, -0.5, 0, 0.5, 1.5, 150]]
    leaders = [best(trials) for trials in refined(map(make, unlucky), block).values()]
    assert [trial.origin for trial in leaders] == ["restart", "neighbour", "neighbour"]
    assert (np.diff([trial.fit.loss for trial in leaders]) <= 0).all()


def test_optima_that_the_sample_cannot_tell_apart_both_go_on_and_others_do_not():
    # The sample is a hair wider than tall, and the table is taller than wide.
    corners = np.tile([(1, 1, 0.5), (1, -1, -0.5), (-1, 1, -0.5), (-1, -1, 0.5)], (500, 1))
    rows = corners + np.random.default_rng(0).normal(0, 0.1, corners.shape)
    rows /= rows.std(axis=0) / corners.std(axis=0)
    starts = [KMeans(np.outer([1, -1], axis)) for axis in np.eye(3)[[0, 0, 1, 2]]]
    [trials] = refined(
        starts, block_of(rows * [1, 1.1, 1]), block_of(rows * [1.002, 1, 1])
    ).values()
    assert [trial.on_rows is not None for trial in trials] == [True, False, True, False]
    assert best(trials).restart == 2


@pytest.mark.parametrize("model", ["kmeans", "gmm"])
@pytest.mark.parametrize("place", [(0, 0), (3000, 3000)], ids=["between", "outside"])
def test_a_distant_group_of_a_row_in_ten_thousand_is_found_in_a_sorted_table(
    write, fit, model, place
):
    groups = np.repeat(range(4), [150_000, 40, 150_000, 99_960])
    write(np.array([(-400, -300), place, (400, -300), (0, 500)])[groups] + NOISE)
    for seed in range(2):
        result = fit(k="3..5", model=model, seed=seed, restarts=1, min_share=0.0001)
        assert result.metrics["models"][model]["sizes"] == [150_000, 150_000, 99_960, 40]
        assert "cluster 3 has only 40" in result.metrics["warnings"][0]


@pytest.mark.parametrize("criterion", ["auto", "bic"])
def test_a_mixture_gains_nothing_by_collapsing_on_whole_numbers(write, fit, criterion):
    rows, groups = blobs(3000, d=2, k=2, seed=3)
    result = fit(write(rows.round()), k="1..8", model="gmm", criterion=criterion)
    assert adjusted_rand_score(result.labels().cluster, groups) > 0.99


def test_a_column_of_zeros_within_a_group_rests_on_the_floor_of_its_step(write, fit):
    spend = np.r_[np.zeros(500), (20 + NOISE[:1500, 0]).round(1)]
    model = fit(write(spend=spend, age=NOISE[:2000, 1]), k=2, model="gmm").models["gmm"].unscaled
    assert model.covariances[1, 0, 0] == pytest.approx(0.05**2, rel=1e-3)


@pytest.mark.parametrize("decimals", [4, 12])
def test_a_truly_tight_group_is_not_inflated(write, fit, decimals):
    rows = np.r_[NOISE[:1900] * 3, 20 + NOISE[1900:2100] * 1e-3].round(decimals)
    model = fit(write(rows), k=2, model="gmm").models["gmm"].unscaled
    assert_allclose(diagonals(model.covariances)[1], rows[1900:].var(axis=0), rtol=0.01)


def test_a_mixture_gains_nothing_by_collapsing_on_single_rows(write, fit):
    result = fit(write(blobs(300, d=2, k=2, seed=3)[0]), k="1..7", model="gmm", criterion="bic")
    assert result.metrics["models"]["gmm"]["k"] == 2
