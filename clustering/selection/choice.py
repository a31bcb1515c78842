"""Picks one K for a model from the best fit at each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clustering.fitting.sweep import Trial


@dataclass(frozen=True)
class Choice:
    winner: Trial
    verdict: str
    criterion: str
    sweep: list[tuple[Trial, dict[str, float]]]  # the best trial of each slot, and its scores


def choose(trials: Sequence[Trial], rows: int, total_scatter: float) -> Choice:
    """`trials` are the best of one model's slots, by ascending K."""
    criterion = trials[0].fit.model.criterion
    if criterion == "bic":
        scores = [
            bic(t.fit.statistics.objective, t.fit.model.free_parameters, rows) for t in trials
        ]
        merits = -np.array(scores)
    else:
        errors = {1: total_scatter} | {trial.slot.k: trial.fit.loss for trial in trials}
        scores = [elbow(errors, trial.slot.k) for trial in trials]
        merits = np.nan_to_num(scores, nan=-np.inf)
    winner = trials[int(merits.argmax())]
    ks = [trial.slot.k for trial in trials]
    inside = min(ks) < winner.slot.k < max(ks)
    clear = inside if criterion == "bic" else merits.max() > 2 * np.sort(merits)[-2:][0] > 0
    verdict = "fixed" if len(set(ks)) == 1 else "clear" if clear else "weak"
    sweep = [(trial, {criterion: score}) for trial, score in zip(trials, scores, strict=True)]
    return Choice(winner, verdict, criterion, sweep)


def bic(mean_log_likelihood: float, parameters: int, rows: float) -> float:
    return parameters * math.log(rows) - 2 * rows * mean_log_likelihood


def elbow(errors: dict[int, float], k: int) -> float:
    """How much the curve of log error against log K flattens at `k`."""
    ks = sorted(errors)
    at = ks.index(k)
    if not 0 < at < len(ks) - 1:
        return math.nan
    near = ks[at - 1 : at + 2]
    slopes = np.diff(np.log([errors[i] + 1e-15 * errors[1] for i in near])) / np.diff(np.log(near))
    return float(slopes[1] - slopes[0])
