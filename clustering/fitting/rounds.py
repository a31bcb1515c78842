"""Fits K-means with many centres to all rows, in two rounds of cheap passes and one exact pass.

A round gives each row a shortlist of the centres near it, and then takes a few steps in which the
row looks at no other. Between the rounds, idle centres are moved to where they are needed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import dask.array as da

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.trials import Plan, Trial
from clustering.models.contract import Model
from clustering.models.iteration import DEFAULT_TOL, ONE_PASS, Fit, Stop
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.randomness import stream

_STEPS = 6  # in a round, after which its shortlists are stale
_LEAST_GAIN = 1e-3  # for which an exact iteration is made


def fit_in_rounds(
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

    # Each exact iteration costs as much as the rounds did, so it needs a reason: a strict
    # tolerance, gaps in which the rounds saw means, or a centre without rows.
    strict = plan.stop.tol is not None and plan.stop.tol < DEFAULT_TOL
    if not strict and sample.observed is None:
        [fit] = fit_rows([model], rows, ONE_PASS, workers, checkpoint=checkpoint)
        if fit.statistics.weight.all():
            return replace(trial, on_rows=replace(fit, converged=True))
    stop = plan.stop if strict else replace(plan.stop, least_gain=_LEAST_GAIN)
    return replace(trial, on_rows=fit_rows([model], rows, stop, workers, checkpoint=checkpoint)[0])
