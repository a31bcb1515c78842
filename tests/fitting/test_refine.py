"""On a long table one pass judges every K, and only the chosen ones iterate on all rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting import checkpoint
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.refine import refine_on_rows
from clustering.fitting.trials import Plan, Slot, Trial, best
from clustering.models.contract import Settings
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from tests.reference import blobs, block_of, nearest

ROWS, KS = blobs(200_000, d=2, spread=2)[0], [2, 3, 4, 5]


def refined(choose, larger=50_000, tol=None, saved=None):
    """Return the best fit at each K, and the workers. `choose` maps such fits to a K."""

    def leaders(sweep):
        return {slot.k: best(trials).fit for slot, trials in sweep.items()}

    sample = Sample(block_of(ROWS[:2000]), False, 99)
    sample = replace(sample, larger=Sample(block_of(ROWS[:larger]), False, 99))
    fits = (fit_block(KMeans(ROWS[:k]), sample.block, Stop()) for k in KS)
    searched = {Slot.of(fit.model): [Trial(0, 0.0, fit)] for fit in fits}
    plan, workers = Plan([], KS, 1, "random", 0, Stop(tol=tol), Settings()), Workers(2)
    winners = choose and (lambda sweep: [Slot("kmeans", None, choose(leaders(sweep)))])
    rows = dask_rows([block_of(part) for part in np.split(ROWS, 4)], float)
    return leaders(refine_on_rows(searched, rows, sample, plan, workers, saved, winners)), workers


def iterated(fits):
    return [k for k, fit in fits.items() if fit.iterations]


def test_the_chosen_k_ends_as_if_all_had_gone_on_and_the_others_are_exact():
    (fits, workers), (all_fits, _) = refined(lambda fits: 3), refined(None)
    assert (iterated(fits), iterated(all_fits)) == ([3], KS)
    assert fits[3].converged and fits[3].history == all_fits[3].history
    assert workers.passes == 1 + fits[3].iterations
    for k, fit in fits.items():
        assert fit.loss == pytest.approx(nearest(ROWS, fit.model.centers)[1].sum(), rel=1e-12)
        assert fit.loss == pytest.approx(all_fits[k].loss, rel=1e-3)


def test_a_k_that_wins_once_the_first_winner_has_moved_goes_on_too():
    fits, _ = refined(lambda fits: 5 if fits[3].iterations else 3)
    assert iterated(fits) == [3, 5] and fits[5].converged


@pytest.mark.parametrize("keys", [{"tol": 0}, {"tol": 1e-4}, {"larger": 40_000}], ids=str)
def test_every_k_goes_on_with_a_tol_of_ones_own_or_too_small_a_sample(keys):
    assert iterated(refined(lambda fits: 3, **keys)[0]) == KS


def test_a_run_that_is_stopped_between_two_winners_resumes_to_the_same_bits(monkeypatch, tmp_path):
    def choose(fits):
        return 5 if fits[3].iterations else 3

    def interrupted(fits):
        if fits[3].iterations:
            raise KeyboardInterrupt
        return 3

    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "_WORK_TO_SAVING", 0)
    with pytest.raises(KeyboardInterrupt):
        refined(interrupted, saved=Checkpoint(tmp_path))
    (fits, workers), (whole, _) = refined(choose, saved=Checkpoint(tmp_path)), refined(choose)
    assert [fit.history for fit in fits.values()] == [fit.history for fit in whole.values()]
    assert workers.passes == fits[5].iterations


def best_fits(result):
    return pd.read_parquet(result.path / "sweep.parquet").query("best")


def test_a_job_iterates_its_winner_alone(write, fit):
    write(blobs(600_000, d=2, k=3)[0])
    sweep = best_fits(fit(k="2..5", restarts=1))
    assert sweep.query("chosen").k.tolist() == sweep.query("converged").k.tolist() == [3]
    assert not sweep.query("not chosen").iterations.any()


@pytest.mark.parametrize("keys", [{"model": "gmm", "covariance": "diag"}, {"model": "kmedoids"}])
def test_every_k_of_other_models_iterates(write, fit, keys):
    write(blobs(600_000, d=2, k=3)[0])
    assert best_fits(fit(k="2..6", restarts=1, **keys)).converged.all()
