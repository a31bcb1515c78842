"""Measures whether each cluster comes back when the rows are resampled."""

from dataclasses import replace
from typing import cast

import numpy as np

from clustering.arrays import Block, Floats, Integers, classless
from clustering.engine.workers import Workers
from clustering.fitting.nested import cuts_of_block
from clustering.fitting.trials import Plan, Slot
from clustering.models.bounds import Bounds
from clustering.models.contract import Iterative, Model, Nested, Partial, anchors_of
from clustering.models.iteration import fit_block
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.models.revised import Part, Revised
from clustering.models.seeding import draw_seeds
from clustering.models.thinning import thinned
from clustering.randomness import stream

_RESAMPLES = 6
_LOCAL_RESAMPLES, _LOCAL_STEPS = 2, 2  # where centres are many
_FEWEST_TO_SPLIT = 2  # rows
_ROWS, _ROWS_EACH = 2000, 50  # in all, and at least for each cluster that has them


def stability(model: Model, sample: Block, plan: Plan, workers: Workers) -> Floats:
    """Return each cluster's mean Jaccard overlap (k,) with its match in refits (Hennig, 2007)."""
    resamples, bounds = _LOCAL_RESAMPLES, Bounds()
    if isinstance(model, Shortlisted):
        block, labels = sample, model.assign(sample, bounds=bounds).labels
    else:
        groups = model.assign(sample).labels * 2
        if anchors_of(model):  # a few known rows must not be thinned out
            groups += sample[-2] >= 0
        block, _ = thinned(sample, groups, _ROWS, _ROWS_EACH, stream(plan.seed, "thinning"))
        labels, resamples = model.assign(block).labels, _RESAMPLES

    def overlaps(resample: int) -> Floats:
        random = stream(plan.seed, "stability", resample)
        if isinstance(model, Shortlisted):
            others = _relabelled_locally(model, block, bounds, random)
        else:
            others = _refitted(model, block, plan, random).assign(block).labels
        return _likest(labels, others, block[-1], len(model.centers))

    mean: Floats = np.mean(workers.map(overlaps, range(resamples)), axis=0)
    return mean


def _likest(labels: Integers, others: Integers, weights: Floats, k: int) -> Floats:
    """Return each cluster's greatest Jaccard overlap (k,) with one of the `others` (n,)."""
    pairs, pair = np.unique(labels.astype(int) * k + others, return_inverse=True)
    (own, other), shared = np.divmod(pairs, k), np.bincount(pair, weights)
    either = np.bincount(own, shared, k)[own] + np.bincount(other, shared, k)[other] - shared
    np.maximum.at(likest := np.zeros(k), own, shared / np.maximum(either, 1e-300))
    return likest


def _relabelled_locally(
    model: Shortlisted, block: Block, bounds: Bounds, random: np.random.Generator
) -> Integers:
    """Label `block` after a few steps on randomly weighted rows, along the `bounds`' shortlists."""
    reweighed = block.copy()
    reweighed[-1] *= random.exponential(size=block.shape[1])
    return model.stepped(reweighed, bounds, _LOCAL_STEPS).assign(block, bounds=bounds).labels


def _refitted(model: Model, block: Block, plan: Plan, random: np.random.Generator) -> Model:
    """Fit the model again to a resampled `block`.

    An iterative model gets random weights (the Bayesian bootstrap of Rubin, 1981), and keeps the
    better of a start at `model` and a fresh one. A nested model gets a subsample.
    """
    k, d = model.centers.shape
    if isinstance(model, Revised):
        return _revised_again(model, block, plan, random)
    if isinstance(model, Nested):  # most linkages ignore weights, so rows are left out
        kept = random.permutation(block.shape[1])[: max(k, min(int(0.8 * block.shape[1]), _ROWS))]
        rows = np.ascontiguousarray(block[:, kept])
        return cuts_of_block(type(model), rows, [k], plan, model.own_base)[0].model
    assert isinstance(model, Iterative)
    reweighed = block.copy()
    reweighed[-1] *= random.exponential(size=block.shape[1])
    complete = model.completed(reweighed, random) if isinstance(model, Partial) else reweighed
    seeds = draw_seeds(classless(complete, d), k, "k-means++", random)
    settings = replace(plan.settings, covariance=(Slot.of(model).variant or "full",))
    starts = [model, *model.starts(seeds, reweighed, settings)]
    fits = (fit_block(start, reweighed, plan.stop) for start in starts)
    return min(fits, key=lambda fit: fit.loss).model


def _revised_again(model: Revised, block: Block, plan: Plan, random: np.random.Generator) -> Model:
    """Refit the base, and merge and split those of its clusters that match the revised ones."""
    from scipy.optimize import linear_sum_assignment  # which is slow to import

    def refit(part: Part, halves: Iterative) -> Iterative:
        if (rows := part.rows(block)).shape[1] < _FEWEST_TO_SPLIT:
            return halves
        again = _refitted(halves, rows, plan.unlimited, random)
        return cast(Iterative, matched(again, halves, rows))

    def matched(again: Model, first: Model, rows: Block) -> Model:
        shared = np.zeros((len(first.centers),) * 2)
        np.add.at(shared, (first.labels(rows), again.labels(rows)), rows[-1])
        return again.reordered(linear_sum_assignment(shared, maximize=True)[1])

    base = _refitted(model.base, block, plan, random)
    return model.on_base(matched(base, model.base, block), refit)
