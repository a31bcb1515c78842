"""Searches wide rows for the optima of K-means on their first principal axes.

Those hold most of what parts K clusters (Drineas and others, 2004), and little of the noise in
which Lloyd's iterations get stuck. Each optimum is then a start on all features, and a near one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clustering.arrays import Block, Floats
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.search import search_sample, try_earlier
from clustering.fitting.trials import Plan, Sweep, Trial
from clustering.models.contract import Iterative
from clustering.models.iteration import fit_block
from clustering.models.kmeans import KMeans
from clustering.randomness import stream

_SPARE_AXES = 40  # beyond K
_NARROWING = 3  # times fewer axes than features, below which the two fits cost more than one
_POWER_STEPS = 3


def pays_to_project(k: int, d: int) -> bool:
    return _NARROWING * (k + _SPARE_AXES) <= d


def search_projected(
    sample: Sample,
    plan: Plan,
    workers: Workers,
    probes: Sequence[int] = (),
    earlier: Sequence[Iterative] = (),
) -> Sweep:
    """Return the trials of `search_sample`, for a `plan` of K-means alone."""
    count, random = max(plan.ks) + _SPARE_AXES, stream(plan.seed, "axes")
    mean, axes, block = _projected(sample.block, count, random)
    narrow = replace(sample, block=block, anchored=None, observed=None)
    # The axes shorten the rows, so that even rows of length 1 are compared by their distances.
    plain = replace(plan, settings=replace(plan.settings, metric="euclidean"))
    wide = sample.block_for(KMeans)

    def widened(trial: Trial) -> Trial:
        [start] = KMeans.starts(mean + trial.fit.model.centers @ axes, wide, plan.settings)
        fit = fit_block(start, wide, plan.stop)
        return replace(trial, restart_objective=fit.statistics.objective, on_sample=fit)

    starts = [KMeans((m.centers - mean) @ axes.T) for m in earlier if m.name == KMeans.name]
    found, sweep = search_sample(narrow, plain, workers, probes, starts), Sweep()
    for trial in workers.map(widened, [trial for own in found.values() for trial in own]):
        sweep.setdefault(trial.slot, []).append(trial)
    try_earlier(sweep, earlier, sample, plan, workers)  # as they are too, so that none is lost
    return sweep


def _projected(
    block: Block, count: int, random: np.random.Generator
) -> tuple[Floats, Floats, Block]:
    """Return the mean (d,), about the first principal axes (count, d), and the `block` on them.

    They come from subspace iteration (Halko, Martinsson and Tropp, 2011).
    """
    shares = block[-1] / block[-1].sum()
    rows = block[:-1] - (mean := block[:-1] @ shares)[:, None]
    axes = random.standard_normal((count, len(rows)), rows.dtype)
    for _ in range(_POWER_STEPS):
        places = axes @ rows
        places *= shares / (np.abs(places).max() or 1)  # so that no product overflows
        axes = np.linalg.qr(rows @ places.T)[0].T
    return mean, axes, np.vstack([axes @ rows, block[-1]])
