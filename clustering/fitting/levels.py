"""A start for K-means with many centres: the square root of K cells, each of them split again.

It costs the square root of K for each row of the sample, where k-means++ costs K. A cell may get
too few centres or too many, so swaps then move them to where they are needed.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.trials import Plan, Slot, Sweep, Trial
from clustering.models.bounds import Bounds
from clustering.models.contract import CostStatistics, Iterative
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.models.kmeans.swaps import swapped
from clustering.models.seeding import draw_seeds
from clustering.models.thinning import thinned
from clustering.randomness import stream

_ROWS_EACH = 100  # that place a cell
_BRIEFLY = Stop(max_iter=4)
_MOST_SWAPS, _STEPS_A_SWAP = 8, 2
_LEAST_SAVED = 3e-3  # of the error, by swaps that are worth another try
_ROWS_A_TASK = 2**13


def search_in_levels(
    sample: Sample,
    plan: Plan,
    workers: Workers,
    probes: Sequence[int] = (),
    earlier: Sequence[Iterative] = (),
) -> Sweep:
    """Return the starts at each K of the `plan`. They are too rough to be worth any `probes`."""
    found = (_trials(sample, k, plan, workers, earlier) for k in plan.ks)
    return {trials[0].slot: trials for trials in found}


def _trials(
    sample: Sample, k: int, plan: Plan, workers: Workers, earlier: Sequence[Iterative]
) -> list[Trial]:
    """Return a start with `k` centres, and any of the `earlier` models that has as many."""
    block = (sample.larger or sample).block
    fit = _after_swaps(_start(block, k, plan, workers), block, workers)
    trials = [Trial(0, fit.statistics.objective, fit, origin="levels")]
    for model in earlier:
        if Slot.of(model) == trials[0].slot:
            model = model.as_start(block, plan.settings)
            statistics = Shortlisted.of(model, block.dtype).summarize(sample.block)
            fit = Fit(model, statistics, (statistics.objective,))
            trials.append(Trial(1, statistics.objective, fit, origin="previous"))
    return trials


def _start(sample: Block, k: int, plan: Plan, workers: Workers) -> KMeans:
    """Fit `k` centres to the `sample`, each to the rows of its own cell."""

    def fit(block: Block, count: int, *place: int) -> Fit:
        seeds = draw_seeds(block, count, plan.init, stream(plan.seed, "levels", k, *place))
        return fit_block(KMeans.starts(seeds, block, plan.settings)[0], block, _BRIEFLY)

    count = round(math.sqrt(k))
    few, _ = thinned(sample, None, _ROWS_EACH * count, 0, stream(plan.seed, "cells", k))
    cells = fit(few, count).model.assign(sample)
    shares = _shared_out(k, cells.statistics.error, cells.statistics.count)
    fits = workers.map(
        lambda cell: fit(sample.compress(cells.labels == cell, axis=1), shares[cell], cell),
        np.flatnonzero(shares).tolist(),
    )
    [model] = KMeans.starts(np.vstack([fit.model.centers for fit in fits]), sample, plan.settings)
    return model


def _after_swaps(model: KMeans, sample: Block, workers: Workers) -> Fit:
    """Swap centres until that saves little. The statistics are from before the last swaps."""
    starts, bounds = range(0, sample.shape[1], _ROWS_A_TASK), Bounds()
    for _ in range(_MOST_SWAPS):
        quick = Shortlisted.of(model, sample.dtype)
        lists = workers.map(partial(_shortlists, quick, sample), starts)
        bounds.shortlists = np.vstack(lists)
        quick = quick.stepped(sample, bounds, _STEPS_A_SWAP)
        assigned = quick.assign(sample, bounds=bounds)
        model, saved = swapped(quick, sample, assigned)
        if saved <= _LEAST_SAVED * assigned.statistics.loss:
            break
    found = cast(CostStatistics, assigned.statistics)
    return Fit(model, CostStatistics(found.count, found.weight, found.error), (found.objective,))


def _shortlists(model: Shortlisted, sample: Block, start: int) -> Integers:
    return model.index.shortlists(sample[:, start : start + _ROWS_A_TASK].copy())


def _shared_out(k: int, errors: Floats, rows: Integers) -> Integers:
    """Share `k` centres among cells by their `errors`, with one at least, and no more than `rows`.

    This is Adams' method of apportionment.
    """
    cells = np.arange(len(rows)).repeat(rows)
    held = np.arange(len(cells)) - (rows.cumsum() - rows).repeat(rows)
    claims = np.divide(errors[cells], held, out=np.full(len(cells), np.inf), where=held > 0)
    return np.bincount(cells[np.argsort(-claims, kind="stable")[:k]], minlength=len(rows))
