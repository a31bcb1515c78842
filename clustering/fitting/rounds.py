"""Fits K-means with many centres to all rows, in two rounds of cheap passes and one exact pass.

A round gives each row a shortlist of the centres near it, and then takes a few steps in which the
row looks at no other. Between the rounds, idle centres are moved to where they are needed.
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
from clustering.models.contract import Model
from clustering.models.iteration import DEFAULT_TOL, ONE_PASS, Fit, Stop
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.models.kmeans.statistics import KMeansStatistics
from clustering.randomness import stream

_STEPS = 6  # in a round, after which its shortlists are stale
_LEAST_GAIN = 1e-3  # of the error, for which an exact iteration is made


def refine_in_rounds(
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
        winner = _fit_in_rounds(trials, rows, sample, plan, workers, checkpoint)
        trials[winner.restart] = winner
    return sweep


def _fit_in_rounds(
    trials: Sequence[Trial],
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None,
) -> Trial:
    """Return the best of the `trials` of one K, with its exact fit to `rows` (n, d + 1)."""

    def one_round(models: Sequence[Model]) -> list[Fit]:
        starts = [Shortlisted.of(model, rows.dtype) for model in models]
        stop, means = Stop(min(_STEPS, plan.stop.max_iter), 0, True), [sample.means] * len(starts)
        return fit_rows(starts, rows, stop, workers, checkpoint=checkpoint, means=means)

    def at_means(fit: Fit) -> Shortlisted:
        return cast(Shortlisted, fit.step(Stop()).model)

    first = one_round([trial.on_sample.model for trial in trials])
    trial, fit = min(zip(trials, first, strict=True), key=lambda pair: pair[1].loss)
    random = stream(plan.seed, "relocation", trial.slot.k)
    [fit] = one_round([at_means(fit).relocated(fit.statistics, random)])
    model: Model = at_means(fit).exact

    [fit] = fit_rows([model], rows, ONE_PASS, workers, checkpoint=checkpoint)
    # An exact iteration costs as much as the rounds did, so it must promise a real gain.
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
