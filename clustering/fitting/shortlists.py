"""Fits K-means with many centres to all rows, in a few cheap passes and one exact pass.

Each row gets a shortlist of the centres near it, and looks at no other during the cheap passes.
Where a job has one K and a long table, the exact pass is the one that labels the rows.
"""

from dataclasses import replace
from typing import cast

import dask.array as da
import numpy as np

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.refine import Choose
from clustering.fitting.trials import Plan, Sweep
from clustering.models.iteration import DEFAULT_TOL, ONE_PASS, Fit, Stop
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.models.kmeans.statistics import KMeansStatistics

_STEPS = 8  # after which the shortlists are stale
_LEAST_GAIN = 1e-3  # of the error, for which an exact iteration is made
_LONG = 4  # times the larger sample, from which an estimate on that saves most of an exact pass


def refine_by_shortlists(
    searched: Sweep,
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None = None,
    choose: Choose | None = None,
) -> Sweep:
    """Fit one trial of each K to `rows` (n, d + 1), whichever of them `choose` would publish."""
    sweep = {slot: trials.copy() for slot, trials in searched.items()}
    stop = Stop(min(_STEPS, plan.stop.max_iter), 0, True, _LEAST_GAIN / 10)
    strict = plan.stop.tol is not None and plan.stop.tol < DEFAULT_TOL
    # A job labels the rows by its only K, so that pass will give the exact statistics.
    may_estimate = choose and len(plan.ks) == 1 and not strict
    for trials in sweep.values():
        starts = [Shortlisted.of(trial.on_sample.model, rows.dtype) for trial in trials]
        means = [sample.means] * len(starts)
        fits = fit_rows(starts, rows, stop, workers, checkpoint=checkpoint, means=means)
        trial, rough = min(zip(trials, fits, strict=True), key=lambda pair: pair[1].loss)
        model, statistics = cast(Shortlisted, rough.model).last_step(rough.statistics)
        if may_estimate and _has_settled(rough, len(rows), sample, workers):
            fit = Fit(model, statistics, rough.history, converged=True, estimated=True)
        else:
            fit = _exactly(model, rows, plan.stop, strict, workers, checkpoint)
        trials[trial.restart] = replace(trial, on_rows=fit)
    return sweep


def _has_settled(rough: Fit, n: int, sample: Sample, workers: Workers) -> bool:
    """Return whether the `sample` shows that an exact iteration on `n` rows would gain little.

    It would gain what the `rough` steps still do, and by following the rows that they misplace.
    """
    sample, model = sample.larger or sample, cast(Shortlisted, rough.model)
    block, weight = sample.block, rough.statistics.weight
    gaps = sample.observed is not None  # which only exact passes heed
    if gaps or n < _LONG * block.shape[1] or not weight.all():
        return False
    first, second = workers.map(lambda i: model.misplaced(block[:, i::2].copy()), range(2))
    # Squaring the sample's sum would add its noise, of which all rows have only this share.
    squares = 4 * np.vecdot(first, second) + np.square(first - second).sum(1) * block.shape[1] / n
    return bool(rough.last_gain + (squares / weight).sum() <= _LEAST_GAIN * rough.loss)


def _exactly(
    model: KMeans,
    rows: da.Array,
    stop: Stop,
    strict: bool,
    workers: Workers,
    checkpoint: Checkpoint | None,
) -> Fit:
    """Make an exact pass. Each costs many cheap ones, so more must promise a real gain."""
    [fit] = fit_rows([model], rows, ONE_PASS, workers, checkpoint=checkpoint)
    if not strict and fit.statistics.weight.all() and _next_gain(fit) <= _LEAST_GAIN * fit.loss:
        return replace(fit, converged=True)
    stop = stop if strict else replace(stop, least_gain=_LEAST_GAIN)
    [fit] = fit_rows([model], rows, stop, workers, checkpoint=checkpoint, begun=[fit])
    return fit


def _next_gain(fit: Fit) -> float:
    """Return the error that moving each centre to the mean of its rows would save."""
    steps = fit.step(Stop()).model.centers - fit.model.centers
    return float(np.sum(cast(KMeansStatistics, fit.statistics).observed * steps**2))
