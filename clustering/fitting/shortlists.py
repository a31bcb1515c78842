"""Fits K-means with many centres to all rows, in a few cheap passes and one exact pass.

Each row gets a shortlist of the centres near it, and looks at no other during the cheap passes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import dask.array as da
import numpy as np

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.refine import Choose
from clustering.fitting.trials import Plan, Sweep, Trial
from clustering.models.iteration import DEFAULT_TOL, ONE_PASS, Fit, Stop
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.models.kmeans.statistics import KMeansStatistics

_STEPS = 8  # after which the shortlists are stale
_LEAST_GAIN = 1e-3  # of the error, for which an exact iteration is made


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
    for trials in sweep.values():
        winner = _fit_best(trials, rows, sample, plan, workers, checkpoint)
        trials[winner.restart] = winner
    return sweep


def _fit_best(
    trials: Sequence[Trial],
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None,
) -> Trial:
    """Return the best of the `trials` of one K, with its exact fit to `rows` (n, d + 1)."""
    starts = [Shortlisted.of(trial.on_sample.model, rows.dtype) for trial in trials]
    stop = Stop(min(_STEPS, plan.stop.max_iter), 0, True, _LEAST_GAIN / 10)
    means = [sample.means] * len(starts)
    fits = fit_rows(starts, rows, stop, workers, checkpoint=checkpoint, means=means)
    trial, fit = min(zip(trials, fits, strict=True), key=lambda pair: pair[1].loss)
    model = cast(Shortlisted, fit.step(Stop()).model).exact

    [fit] = fit_rows([model], rows, ONE_PASS, workers, checkpoint=checkpoint)
    # An exact iteration costs as much as many cheap ones, so it must promise a real gain.
    strict = plan.stop.tol is not None and plan.stop.tol < DEFAULT_TOL
    if not strict and fit.statistics.weight.all() and _next_gain(fit) <= _LEAST_GAIN * fit.loss:
        return replace(trial, on_rows=replace(fit, converged=True))
    stop = plan.stop if strict else replace(plan.stop, least_gain=_LEAST_GAIN)
    [fit] = fit_rows([model], rows, stop, workers, checkpoint=checkpoint, begun=[fit])
    return replace(trial, on_rows=fit)


def _next_gain(fit: Fit) -> float:
    """Return the error that moving each centre to the mean of its rows would save."""
    steps = fit.step(Stop()).model.centers - fit.model.centers
    return float(np.sum(cast(KMeansStatistics, fit.statistics).observed * steps**2))
