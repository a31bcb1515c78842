"""Fits the finalists of the search, which are its best optima on the sample, to all rows.

On a long table they first converge on the larger sample, where an iteration costs a fraction of a
pass. That leaves so little to gain that all rows are read only a few times.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import dask.array as da
import numpy as np

from clustering.arrays import Block, Floats, rows_per_block
from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.rounds import fit_in_rounds
from clustering.fitting.trials import Plan, Sweep, Trial, best, replace_worst, series
from clustering.models.contract import NEGLIGIBLE
from clustering.models.iteration import Stop, fit_block
from clustering.randomness import stream

_MOST_FINALISTS = 3
_LEAST_GAIN = 2e-5  # of a pass. At that pace, fifty more would gain 0.1%


def refine_on_rows(
    searched: Sweep,
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None = None,
) -> Sweep:
    """Return the `searched` sweep at the plan's Ks, with finalists fitted to `rows` (n, d + 1)."""
    asked = {slot: trials.copy() for slot, trials in searched.items() if slot.k in plan.ks}
    sweep = Sweep()
    for slot, trials in asked.items():
        if plan.takes_levels(slot.model, slot.k, len(sample.block) - 1):
            winner = fit_in_rounds(trials, rows, sample, plan, workers, checkpoint)
            trials[winner.restart] = winner
        elif not trials[0].on_rows:
            sweep[slot] = trials
    if not sweep:
        return asked
    everyone, stop = plan.full or sample.whole, plan.stop
    finalists = [trial for trials in sweep.values() for trial in trials]
    if not everyone:
        finalists = _finalists_of(finalists, sample, workers)
    if sample.larger and not everyone:
        here = Workers(workers.threads)  # which has no cluster, and whose passes are not the job's
        here.room = workers.room
        finalists = _fitted(
            finalists, _as_rows(sample.larger), sample, stop, here, True, checkpoint
        )
        finalists = _finalists_of(finalists, sample.larger, workers)
        stop = replace(stop, least_gain=_LEAST_GAIN if stop.tol is None else 0)
    for trial in _fitted(finalists, rows, sample, stop, workers, not everyone, checkpoint):
        sweep[trial.slot][trial.restart] = trial
    _restore_order(sweep, rows, sample, replace(plan, stop=stop), workers, checkpoint)
    return asked


def _fitted(
    trials: Sequence[Trial],
    rows: da.Array,
    sample: Sample,
    stop: Stop,
    workers: Workers,
    race: bool,
    checkpoint: Checkpoint | None,
) -> list[Trial]:
    """Return the `trials` with their latest fits carried on to `rows`."""
    starts = [trial.fit.model for trial in trials]
    means = [sample.means_for(start) for start in starts]
    fits = fit_rows(starts, rows, stop, workers, race, checkpoint, means)
    return [replace(trial, on_rows=fit) for trial, fit in zip(trials, fits, strict=True)]


def _as_rows(sample: Sample) -> da.Array:
    """Return the `sample` in blocks like the table's, with any gaps and known classes."""
    block = sample.drawn
    size = rows_per_block(block.shape[1], len(block) - 1)
    parts = [block[:, start : start + size].copy() for start in range(0, block.shape[1], size)]
    return dask_rows(parts, block.dtype)


def _finalists_of(trials: Sequence[Trial], sample: Sample, workers: Workers) -> list[Trial]:
    """Pick each slot's finalists, among `trials` that were last fitted to this `sample`."""
    slots = [list(own) for _, own in groupby(trials, lambda trial: trial.slot)]
    picks = workers.map(lambda own: _finalists(own, sample.block_for(own[0].fit.model)), slots)
    return [trial for own in picks for trial in own]


def _finalists(trials: Sequence[Trial], sample: Block) -> list[Trial]:
    """Pick the best trial, and other optima that are within sampling error of beating it."""
    leader, *others = sorted(trials, key=lambda trial: trial.rank)
    if not others:
        return [leader]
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
