"""Picks the finalists: the optima on a sample that may prove the best on all rows."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from clustering.arrays import Block, Floats
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.trials import Trial
from clustering.models.contract import NEGLIGIBLE

_MOST_FINALISTS = 3


def pick_finalists(trials: Sequence[Trial], sample: Sample, workers: Workers) -> list[Trial]:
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
