"""Grows the one tree that serves every K: on the rows of a small table, else on micro-clusters."""

from collections.abc import Sequence

import dask.array as da
import numpy as np

from clustering.arrays import Block, Floats
from clustering.errors import InputError
from clustering.features.sample import Sample
from clustering.fitting.trials import Plan, Slot, Sweep, Trial
from clustering.kernels.seeding import draw_centers
from clustering.models.contract import Statistics
from clustering.models.hierarchy import Hierarchy
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.randomness import stream
from clustering.workers import Workers

EXACT_ROWS = 5000  # their distances take 100 MB
_SITES, _SITES_EACH, _SITE_ITERATIONS = 1000, 4, 10


def grow_tree(
    rows: da.Array, sample: Sample, plan: Plan, workers: Workers, probes: Sequence[int] = ()
) -> Sweep:
    """One pass serves the tree and every cut's exact objective, since the leaves stay put."""
    block, ks = sample.block, sorted([*plan.ks, *probes])
    exact = sample.whole and block.shape[1] <= EXACT_ROWS
    sites = KMeans(block[:-1].T.astype(float, order="C") if exact else _sites(block, plan))
    statistics = workers.reduce(rows, lambda block, _: sites.summarize(block))
    masses = block.astype(float)
    if not exact:
        masses = np.array([*(statistics.sums.T / statistics.weight), statistics.weight])
    if len(sites.centers) < max(plan.ks):
        raise InputError(
            f"A hierarchy of this table has at most {len(sites.centers):,} clusters. Lower K."
        )
    ks = [k for k in ks if k <= len(sites.centers)]
    sampled, sweep = sites.summarize(block), Sweep()
    for model in Hierarchy.cuts(sites.centers, masses, ks, plan.settings, exact):
        on_sample, on_rows = (_fit(model, model.gathered(found)) for found in (sampled, statistics))
        sweep[Slot.of(model)] = [Trial(0, on_sample.statistics.objective, on_sample, on_rows)]
    return sweep


def _sites(sample: Block, plan: Plan) -> Floats:
    """(m, d) the centres of a quick K-means. Each is the nearest to some row."""
    count = min(max(_SITES, _SITES_EACH * max(plan.ks)), EXACT_ROWS)
    draws = stream(plan.seed, "sites").random((count, 1))
    seeds = np.unique(draw_centers(sample, np.full(sample.shape[1], np.inf), draws, True), axis=0)
    fit = fit_block(KMeans(seeds), sample, Stop(_SITE_ITERATIONS))
    return fit.model.centers[fit.statistics.weight > 0]


def _fit(model: Hierarchy, statistics: Statistics) -> Fit:
    return Fit(model, statistics, (statistics.objective,), converged=True)
