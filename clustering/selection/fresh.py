"""Tells whether a fresh search would fit clearly better than a model that was only fitted on."""

from dataclasses import replace

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.search import search_sample
from clustering.fitting.trials import Plan, Slot, best
from clustering.models.contract import Iterative
from clustering.models.iteration import ONE_PASS, fit_block
from clustering.randomness import stream
from clustering.selection.scores import elbow

_ROWS, _ROWS_EACH, _RESTARTS = 2000, 30, 2  # of the quick search
_CLEARLY = 0.05  # of the loss's unit
_MORE = 3  # clusters that are tried beyond those that the model has
_BEND = 2.0  # of the elbow score, from which a further cluster is a group and no slice


def better_k(model: Iterative, most: int, sample: Sample, plan: Plan, workers: Workers) -> int:
    """Return a K, from the `model`'s own up to `most`, at which a quick search wins clearly, or 0.

    The search sees a few rows, and is judged on the whole `sample`, so chance does not favour it.
    """
    slot, block = Slot.of(model), sample.block_for(model)
    further = range(slot.k + 1, min(slot.k + _MORE, most, sample.ks[-1] - 1) + 1)
    small = sample.thinned(model.labels(block), _ROWS, _ROWS_EACH, stream(0, "fresh"))
    settings = replace(plan.settings, covariance=(slot.variant or "full",))
    ks = range(slot.k, further[-1] + 2 if further else slot.k + 1)
    quick = replace(plan, models=[type(model)], ks=ks, restarts=_RESTARTS, settings=settings)
    found = {
        own.k: fit_block(best(trials).fit.model, block, ONE_PASS)
        for own, trials in search_sample(small, quick, workers).items()
    }
    ours = fit_block(model, block, ONE_PASS)
    groups = [k for k in further if elbow(found[k - 1], found[k], found[k + 1]) > _BEND]
    margin = _CLEARLY * ours.statistics.loss_unit
    return next((k for k in (*groups[::-1], slot.k) if found[k].loss < ours.loss - margin), 0)
