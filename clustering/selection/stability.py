"""Whether each cluster comes back when the rows are resampled."""

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.fitting.trials import Plan
from clustering.models.contract import Model
from clustering.models.iteration import fit_block
from clustering.models.seeding import draw_seeds
from clustering.randomness import stream
from clustering.workers import Workers

_RESAMPLES = 6
_ROWS, _ROWS_EACH = 2000, 50  # in all, and at least for each cluster that has them


def stability(model: Model, sample: Block, plan: Plan, workers: Workers) -> Floats:
    """(k,) each cluster's mean Jaccard overlap with its likest one in refits (Hennig's measure).

    A refit reweighs the rows at random (the Bayesian bootstrap), and keeps the better of a start
    at `model` and a fresh one.
    """
    k = len(model.centers)
    block = _thinned(sample, model.assign(sample).labels, k, stream(plan.seed, "thinning"))
    labels = model.assign(block).labels

    def overlaps(resample: int) -> Floats:
        random, reweighed = stream(plan.seed, "stability", resample), block.copy()
        reweighed[-1] *= random.exponential(size=block.shape[1])
        fresh = model.starts(
            draw_seeds(reweighed, k, "k-means++", random), reweighed, plan.settings
        )
        starts = [model, *(start for start in fresh if start.variant == model.variant)]
        refit = min(
            (fit_block(start, reweighed, plan.stop) for start in starts), key=lambda fit: fit.loss
        )
        shared = np.bincount(
            labels * k + refit.model.assign(block).labels, block[-1], k * k
        ).reshape(k, k)
        either = shared.sum(axis=0) + shared.sum(axis=1)[:, None] - shared
        likest: Floats = (shared / np.maximum(either, 1e-300)).max(axis=1)
        return likest

    mean: Floats = np.mean(workers.map(overlaps, range(_RESAMPLES)), axis=0)
    return mean


def _thinned(sample: Block, labels: Integers, k: int, random: np.random.Generator) -> Block:
    chance = np.clip(
        _ROWS_EACH / np.bincount(labels, minlength=k)[labels], min(_ROWS / len(labels), 1), 1
    )
    taken = random.random(len(labels)) < chance
    block = np.ascontiguousarray(sample[:, taken])
    block[-1] /= chance[taken]
    return block
