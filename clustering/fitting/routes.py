"""Decides how each fit of a sweep reaches all rows, and takes it there.

A route supplies its search, its refinement, and what it needs of the sample and of memory.
"""

import logging
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import dask.array as da

from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.levels import search_in_levels
from clustering.fitting.projection import pays_to_project, search_projected
from clustering.fitting.refine import Choose, refine_on_rows
from clustering.fitting.search import search_sample
from clustering.fitting.shortlists import refine_by_shortlists
from clustering.fitting.trials import Plan, Sweep
from clustering.models.contract import Iterative, Model
from clustering.models.kmeans import KMeans

log = logging.getLogger(__name__)

# Restarts and exact iterations cost about K * K * features, since the sample must grow with K.
_FEWEST_CENTERS, _LEAST_WORK = 128, 2**23
_ROWS_A_CENTER, _MOST_CELLS = 16, 2**26  # of the sample in which many centres start


@dataclass(frozen=True)
class Route:
    """One way from random starts to a fit to all rows."""

    title: str
    search: Callable[[Sample, Plan, Workers, Sequence[int], Sequence[Iterative]], Sweep]
    refine: Callable[
        [Sweep, da.Array, Sample, Plan, Workers, Checkpoint | None, Choose | None], Sweep
    ]
    restarts: bool  # it makes the plan's restarts, and its fits to the sample are worth comparing
    spare_trials: int  # that it holds at each K beside any restarts, as finalists or in a pass


FINALISTS = Route(
    "restarts on a sample, and the best on all rows", search_sample, refine_on_rows, True, 10
)
EVERY_RESTART = replace(
    FINALISTS, title="every restart on all rows", refine=partial(refine_on_rows, everyone=True)
)
PROJECTED = replace(
    FINALISTS,
    title="restarts on a sample's principal axes, and the best on all rows",
    search=search_projected,
)
SHORTLISTS = Route(
    "one start, and a shortlist of centres for each row",
    search_in_levels,
    refine_by_shortlists,
    False,
    6,
)


@dataclass(frozen=True)
class Routes:
    """The route of each model and K of one sweep."""

    many: int  # the K from which K-means has too many centres for restarts, or for tests of each
    of_many: Route
    of_few: Route  # of K-means
    of_others: Route
    sample_rows: int  # that the routes need in the larger sample

    @classmethod
    def pick(cls, models: Collection[str], ks: Collection[int], d: int, full: bool) -> "Routes":
        """Decide for these `models` and `ks` on `d` features. `full` allows no shortcut."""
        many = max(_FEWEST_CENTERS, math.ceil(math.sqrt(_LEAST_WORK / max(d, 1))))
        while many - 1 in ks:  # scores compare a K with its neighbours, so they take its route
            many += 1
        if full:
            return cls(many, EVERY_RESTART, EVERY_RESTART, EVERY_RESTART, 0)
        most = max((k for k in ks if k >= many and KMeans.name in models), default=0)
        rows = min(_ROWS_A_CENTER * most, _MOST_CELLS // (d + 1))
        wide = pays_to_project(max((k for k in ks if k < many), default=0), d)
        return cls(many, SHORTLISTS, PROJECTED if wide else FINALISTS, FINALISTS, rows)

    def of(self, model: str, k: int) -> Route:
        if model != KMeans.name:
            return self.of_others
        return self.of_many if k >= self.many else self.of_few

    def has_many_centers(self, model: Model) -> bool:
        return model.name == KMeans.name and len(model.centers) >= self.many

    def search(
        self,
        sample: Sample,
        plan: Plan,
        workers: Workers,
        probes: Callable[[Sequence[int]], Sequence[int]] = lambda ks: (),
        earlier: Sequence[Iterative] = (),
    ) -> Sweep:
        """Return the trials of each iterative model and K of the `plan`, fitted to the `sample`.

        `probes` gives the further Ks that the scores of some Ks look at. The `earlier` models, of
        a previous run, are one more start each.
        """
        sweep = Sweep()
        for model in (model for model in plan.models if issubclass(model, Iterative)):
            for route, group in groupby(plan.ks, partial(self.of, model.name)):
                own = replace(plan, models=[model], ks=(ks := list(group)))
                span = f"{ks[0]} to {ks[-1]}" if ks[1:] else ks[0]
                log.info("%s, K %s: %s", model.name, span, route.title)
                sweep |= route.search(sample, own, workers, probes(ks), earlier)
        return sweep

    def refine(
        self,
        searched: Sweep,
        rows: da.Array,
        sample: Sample,
        plan: Plan,
        workers: Workers,
        checkpoint: Checkpoint | None = None,
        choose: Choose | None = None,
    ) -> Sweep:
        """Return the `searched` sweep at the plan's Ks, with fits to `rows` (n, d + 1).

        `choose` names the slots of a sweep that would be published. Others may get no iteration.
        """
        sweep = {slot: trials for slot, trials in searched.items() if slot.k in plan.ks}
        among_all = choose and (lambda own: choose(sweep | own))
        # Routes that refine alike share their passes. Only the last calls `choose`.
        for refine in dict.fromkeys(r.refine for r in (self.of_many, self.of_few, self.of_others)):
            due = {
                slot: trials
                for slot, trials in sweep.items()
                if self.of(slot.model, slot.k).refine is refine and not trials[0].on_rows
            }
            if due:
                sweep |= refine(due, rows, sample, plan, workers, checkpoint, among_all)
        return sweep
