"""Fits the finalists of the search, which are its best optima on the sample, to all rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import dask.array as da
import numpy as np

from clustering.arrays import Block, Floats
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.trials import Plan, Sweep, Trial, best, replace_worst, series
from clustering.models.contract import NEGLIGIBLE
from clustering.models.iteration import Stop, fit_block
from clustering.randomness import stream

_MOST_FINALISTS = 3


def refine_on_rows(
    searched: Sweep,
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    everyone: bool,
    workers: Workers,
    checkpoint: Checkpoint | None = None,
) -> Sweep:
    """Return the `searched` sweep at the plan's Ks, with finalists fitted to `rows` (n, d + 1).

    With `everyone`, all restarts are finalists.
    """
    asked = {slot: trials.copy() for slot, trials in searched.items() if slot.k in plan.ks}
    sweep = {slot: trials for slot, trials in asked.items() if not trials[0].on_rows}
    everyone = everyone or sample.whole
    picks = workers.map(
        lambda trials: (
            trials if everyone else _finalists(trials, sample.block_for(trials[0].fit.model))
        ),
        sweep.values(),
    )
    if not picks:
        return asked
    finalists = [trial for trials in picks for trial in trials]
    fits = fit_rows(
        [trial.on_sample.model for trial in finalists],
        rows,
        plan.stop,
        workers,
        not everyone,
        checkpoint,
        [sample.means_for(trial.fit.model) for trial in finalists],
    )
    for trial, fit in zip(finalists, fits, strict=True):
        sweep[trial.slot][trial.restart] = replace(trial, on_rows=fit)
    _restore_order(sweep, rows, sample, plan, workers, checkpoint)
    return asked | sweep


def _finalists(trials: Sequence[Trial], sample: Block) -> list[Trial]:
    """Pick the best trial, and other optima that are within sampling error of beating it."""
    leader, *others = sorted(trials, key=lambda trial: trial.rank)
    slight = NEGLIGIBLE * leader.fit.statistics.loss_unit
    finalists, losses = [leader], [leader.fit.iterative.row_losses(sample)]
    for trial in others:
        own = trial.fit.iterative.row_losses(sample)
        errors = [_standard_error(own, other, sample[-1]) for other in losses]
        may_win = 2.5 * errors[0] - (trial.fit.loss - leader.fit.loss) > slight
        if may_win and min(errors) > slight:
            finalists.append(trial)
            losses.append(own)
        if len(finalists) == _MOST_FINALISTS:
            break
    return finalists


def _standard_error(losses: Floats, others: Floats, weights: Floats) -> float:
    """Return the standard error of the difference of two fits' losses, from their rows' (n,).

    Both fits saw the same rows, so most of the noise cancels.
    """
    return float(np.linalg.norm(weights * (losses - others)))


def _restore_order(
    sweep: Sweep,
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None,
) -> None:
    """Where a larger K fits worse than a smaller one, refit it from the smaller one's model."""
    tried = set()
    while True:
        starts = []
        for smaller, larger in (pair for slots in series(sweep) for pair in pairwise(slots)):
            fit = best(sweep[smaller]).fit
            if best(sweep[larger]).fit.loss > fit.loss and (larger, fit.loss) not in tried:
                tried.add((larger, fit.loss))
                random = stream(plan.seed, "order", larger.k)
                block = sample.block_for(fit.model)
                starts.append(
                    fit.iterative.add_clusters(block, larger.k - smaller.k, random, gently=True)
                )
        if not starts:
            return
        means = [sample.means_for(start) for start in starts]
        for fit in fit_rows(starts, rows, plan.stop, workers, checkpoint=checkpoint, means=means):
            replace_worst(
                sweep,
                "neighbour",
                fit_block(fit.model, sample.block_for(fit.model), Stop(max_iter=0)),
                fit,
            )
