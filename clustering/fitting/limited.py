"""The routes of K-means with limits on its sizes, whose steps cost more than plain ones."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import dask.array as da

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.refine import Choose
from clustering.fitting.routes import FINALISTS, SHORTLISTS, Routes
from clustering.fitting.trials import Plan, Sweep, best
from clustering.models.contract import Limited
from clustering.randomness import stream

_ROWS, _ROWS_A_CENTER = 2**11, 32  # on which the restarts are made
_LARGER_ROWS_A_CENTER = 10_000  # on which the finalists converge, so that one pass can judge them
# The least gain in error that is worth a step: on those rows, on more, and for many centres.
_ON_FEW, _ON_MORE, _OF_MANY = 2e-4, 2e-5, 1e-3
_AS_WIDE = 512  # features, at which a plain step costs what the prices do


def limited_routes(models: Collection[str], ks: Collection[int], d: int, full: bool) -> Routes:
    """Decide as `Routes.pick` does, for a job that limits the sizes."""
    routes = Routes.pick(models, ks, max(d, _AS_WIDE), full)
    if full:
        return routes
    alone = len(models) == 1  # other models share its passes, and need the whole sample
    return replace(routes, of_many=_LIMITS_LAST, of_few=_FEWER_ROWS if alone else FINALISTS)


def _while_it_gains(plan: Plan, least: float) -> Plan:
    """Return the plan whose fits end at a step that gains less, unless the job gives a `tol`."""
    return replace(plan, stop=replace(plan.stop, least_gain=least * (plan.stop.tol is None)))


def _fewer_rows(sample: Sample, plan: Plan) -> Sample:
    rows = max(_ROWS, _ROWS_A_CENTER * sample.distinct)
    return sample.thinned(None, rows, 0, stream(plan.seed, "limits"))


def _search_fewer_rows(sample: Sample, plan: Plan, *rest: Any) -> Sweep:
    return FINALISTS.search(_fewer_rows(sample, plan), _while_it_gains(plan, _ON_FEW), *rest)


def _refine_from_fewer_rows(
    searched: Sweep, rows: da.Array, sample: Sample, plan: Plan, *rest: Any
) -> Sweep:
    if larger := sample.larger:
        wanted = _LARGER_ROWS_A_CENTER * sample.distinct
        larger = larger.thinned(None, wanted, 0, stream(plan.seed, "larger limits"))
    few = replace(_fewer_rows(sample, plan), larger=larger or (None if sample.whole else sample))
    return FINALISTS.refine(searched, rows, few, _while_it_gains(plan, _ON_MORE), *rest)


def _search_without_limits(sample: Sample, plan: Plan, *rest: Any) -> Sweep:
    return SHORTLISTS.search(sample, plan.unlimited, *rest)


def _refine_into_limits(
    searched: Sweep,
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None,
    choose: Choose | None,
) -> Sweep:
    """Refine by shortlists what has no limits yet, and then fit each K's best within the limits."""
    free = {s: own for s, own in searched.items() if not isinstance(own[0].fit.model, Limited)}
    free = SHORTLISTS.refine(free, rows, sample, plan.unlimited, workers, checkpoint, choose)
    stop, sweep = _while_it_gains(plan, _OF_MANY).stop, Sweep()
    for slot, trials in (searched | free).items():
        winner = best(trials)
        start = winner.fit.iterative.as_start(sample.block, plan.settings)
        [fit] = fit_rows([start], rows, stop, workers, checkpoint=checkpoint)
        sweep[slot] = [replace(own, on_rows=fit if own is winner else None) for own in trials]
    return sweep


_FEWER_ROWS = replace(
    FINALISTS,
    title="restarts within the limits on a few rows, and the best on all rows",
    search=_search_fewer_rows,
    refine=_refine_from_fewer_rows,
)
_LIMITS_LAST = replace(
    SHORTLISTS,
    title=f"{SHORTLISTS.title}, and then exact passes within the limits",
    search=_search_without_limits,
    refine=_refine_into_limits,
)
