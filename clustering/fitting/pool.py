"""Fits the candidates of `model: auto` to a few thousand rows: each model at each K."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, product
from typing import cast

import numpy as np

from clustering.arrays import Block
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.nested import cuts_of_block
from clustering.fitting.search import search_sample
from clustering.fitting.trials import Plan, Slot, best
from clustering.models.contract import Settings
from clustering.models.iteration import ONE_PASS, Fit, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.merged import Merged
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import QUICK, small_sample

_RESTARTS = 3
_MOST_COMPONENTS = 50  # beyond which each has too few of the rows to show its shape
_RESOLUTION = 0.2  # of a column's spread. Finer components follow price points and zeros


def coarse(settings: Settings, sample: Sample) -> Settings:
    """Return the settings of the pool's mixtures, which are to find groups and not fine detail."""
    spread = sample.spread[: np.size(settings.resolution)]
    types = settings.covariance
    if settings.shrink:  # the job named none
        types = (*types, "diag") if "full" in types else ("diag",)
    resolution = np.maximum(settings.resolution, _RESOLUTION * spread)
    return replace(settings, covariance=types, resolution=resolution)


def fit_pool(
    sample: Sample, plan: Plan, probes: Sequence[int], workers: Workers
) -> dict[Slot, Fit]:
    """Fit the plan's models at its Ks and at the `probes`. Mixtures start from K-means.

    Of `merged` there is one fit, at the K that its valleys suggest.
    """
    block = small_sample(sample.block, max(plan.ks), plan.seed)
    small, settings = replace(sample, block=block, observed=None), coarse(plan.settings, sample)
    quick = replace(plan, models=[KMeans], ks=sorted([*plan.ks, *probes]), restarts=_RESTARTS)
    kmeans = [best(trials).fit for trials in search_sample(small, quick, workers).values()]

    def fitted(task: tuple[str, Fit] | None) -> list[Fit]:
        if task is None:
            return _merged(block, plan)
        [rule] = Mixture.rules(replace(settings, covariance=(task[0],)))
        start = Mixture.of_partition(task[1].model.centers, block, rule, settings.categories)
        return [fit_block(start, block, QUICK)]

    # Beyond the features for which whole covariances are fitted, no valley can be traced.
    merged = [None] * (Merged in plan.models and settings.covariance != ("diag",))
    starts = [fit for fit in kmeans if len(fit.model.centers) <= _MOST_COMPONENTS]
    mixtures = product(settings.covariance, starts) if Mixture in plan.models else ()
    others = workers.map(fitted, [*merged, *mixtures])  # the slowest first
    return {Slot.of(fit.model): fit for fit in chain(kmeans, *reversed(others))}


def _merged(block: Block, plan: Plan) -> list[Fit]:
    """Return the natural cut, and its mixture too if each group is one of the components."""
    fits = cuts_of_block(Merged, block, plan.ks, plan)
    natural = cast(Merged, fits[0].model).natural_k
    fit = min(fits, key=lambda fit: abs(len(fit.model.centers) - natural))
    cut = cast(Merged, fit.model)
    plain = len(cut.centers) == len(cut.owners) == natural
    return [fit, fit_block(cut.mixture, block, ONE_PASS)] if plain else [fit]
