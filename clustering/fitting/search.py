"""Searches the sample for the best optimum of each iterative model and K.

Random restarts come first. The best of them is improved by adding and removing clusters, and then
serves as a start for the neighbouring Ks.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.trials import Plan, Slot, Sweep, Trial, best, replace_worst, series
from clustering.models.contract import NEGLIGIBLE, Iterative, Model, anchors_of
from clustering.models.iteration import Fit, fit_block
from clustering.randomness import stream

log = logging.getLogger(__name__)

DEEPEST_BREATH = 5
_INHALE_ITERATIONS = 10  # enough to show which clusters are of use


def search_sample(
    sample: Sample,
    plan: Plan,
    workers: Workers,
    probes: Sequence[int] = (),
    earlier: Sequence[Iterative] = (),
) -> Sweep:
    """Return the trials of each iterative model and K of the `plan`, fitted to the `sample`.

    Each K in `probes` gets a single restart, for scores that look at neighbouring Ks. The `earlier`
    models, of a previous run, are one more start each.
    """
    searcher, sweep = _Searcher(sample, plan), Sweep()
    starts = sorted([*product(plan.ks, range(plan.restarts)), *product(probes, [0])])
    models = [model for model in plan.models if issubclass(model, Iterative)]
    for trials in workers.map(searcher.restart, product(models, starts)):
        for trial in trials:
            sweep.setdefault(trial.slot, []).append(trial)
    try_earlier(sweep, earlier, sample, plan, workers)

    leaders = [best(trials).fit for trials in sweep.values()]
    for leader, fit in zip(leaders, workers.map(searcher.breathe, leaders), strict=True):
        if fit is not leader:
            replace_worst(sweep, "breathing", fit)

    rising = [[best(sweep[slot]).fit for slot in slots] for slots in series(sweep)]
    for fits in workers.map(searcher.walk, [*rising, *(fits[::-1] for fits in rising)]):
        for fit in fits:
            replace_worst(sweep, "neighbour", fit)
    return sweep


def try_earlier(
    sweep: Sweep, earlier: Sequence[Iterative], sample: Sample, plan: Plan, workers: Workers
) -> None:
    """Fit the `earlier` models to the sample, and enter each in the `sweep` if it is better."""
    starts = (
        m.as_start(sample.block_for(m), plan.settings) for m in earlier if Slot.of(m) in sweep
    )
    for fit in workers.map(_Searcher(sample, plan).converge, starts):
        replace_worst(sweep, "previous", fit)


def converge_starts(starts: Sequence[Model], sample: Sample, plan: Plan, workers: Workers) -> Sweep:
    """Fit `starts` that were found elsewhere to the sample, each as its slot's only trial."""
    fits = workers.map(_Searcher(sample, plan).converge, starts)
    return {Slot.of(fit.model): [Trial(0, fit.statistics.objective, fit)] for fit in fits}


@dataclass(frozen=True)
class _Searcher:
    sample: Sample
    plan: Plan

    def restart(self, task: tuple[type[Iterative], tuple[int, int]]) -> list[Trial]:
        """Fit one random start, with a trial for each variant. `task` is (model, (K, restart))."""
        model, (k, restart) = task
        log.debug("restarts of %s, K %d", model.name, k)
        seeds = self.plan.seeds(self.sample.block, model, k, restart)
        starts = model.starts(seeds, self.sample.block_for(model), self.plan.settings)
        return [Trial(restart, fit.statistics.objective, fit) for fit in map(self.converge, starts)]

    def breathe(self, fit: Fit) -> Fit:
        """Add clusters where the fit is worst, then remove as many where they help least.

        A round that gains nothing is followed by one with fewer clusters (Fritzke, "Breathing
        K-means", 2020).
        """
        name, _, k = Slot.of(fit.model)
        log.debug("breathing %s, K %d", name, k)
        block, random = self.sample.block_for(fit.model), self._random("breathing", fit.model)
        staying = max(1, sum(known >= 0 for known in anchors_of(fit.model)))
        depth = min(DEEPEST_BREATH, k - staying, self.sample.ks[-1] - k)
        while depth > 0:
            brief = replace(self.plan.stop, max_iter=_INHALE_ITERATIONS)
            inhaled = fit_block(fit.iterative.add_clusters(block, depth, random), block, brief)
            exhaled = self.converge(inhaled.iterative.drop_clusters(block, depth))
            depth -= not _beats(exhaled, fit)
            fit = min(fit, exhaled, key=lambda fit: fit.loss)
        return fit

    def walk(self, leaders: list[Fit]) -> list[Fit]:
        """Refit each K from the best fit of the K before it in `leaders`, and return those fits."""
        block, found, leaders = self.sample.block_for(leaders[0].model), [], leaders.copy()
        for before, here in pairwise(range(len(leaders))):
            model, leader = leaders[before].iterative, leaders[here]
            step = len(leader.model.centers) - len(model.centers)
            if abs(step) <= DEEPEST_BREATH:
                random = self._random("growing", model)
                start = (
                    model.add_clusters(block, step, random)
                    if step > 0
                    else model.drop_clusters(block, -step)
                )
                fit = self.converge(start)
                if _beats(fit, leader):
                    leaders[here] = fit = self.breathe(fit)
                found.append(fit)
        return found

    def converge(self, start: Model) -> Fit:
        return fit_block(start, self.sample.block_for(start), self.plan.stop)

    def _random(self, purpose: str, model: Model) -> np.random.Generator:
        return stream(self.plan.seed, f"{purpose} {model.name}", len(model.centers))


def _beats(fit: Fit, rival: Fit) -> bool:
    return rival.loss - fit.loss > NEGLIGIBLE * rival.statistics.loss_unit
