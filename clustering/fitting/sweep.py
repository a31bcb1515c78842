"""The sweep: every model, K and restart on the sample, then the finalists on all rows."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import dask.array as da

from clustering.arrays import Block, Floats
from clustering.fitting.passes import fit_rows
from clustering.fitting.seeding import draw_seeds, generator
from clustering.models.contract import Model, Settings
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.workers import Workers

log = logging.getLogger(__name__)


class Slot(NamedTuple):
    """Trials in one slot compete by loss; slots compete by a criterion."""

    model: str
    variant: str | None
    k: int


@dataclass(frozen=True)
class Trial:
    restart: int
    on_sample: Fit
    on_rows: Fit | None = None

    @property
    def fit(self) -> Fit:
        return self.on_rows or self.on_sample

    @property
    def slot(self) -> Slot:
        model = self.fit.model
        return Slot(model.name, model.variant, len(model.centers))


@dataclass(frozen=True)
class Plan:
    models: Sequence[type[Model]]
    ks: Sequence[int]
    restarts: int
    init: str
    seed: int
    stop: Stop

    def seeds(self, sample: Block, model: type[Model], k: int, restart: int) -> Floats:
        return draw_seeds(sample, k, self.init, generator(self.seed, model.name, k, restart))


def search(sample: Block, plan: Plan, settings: Settings, workers: Workers) -> list[Trial]:
    def run(task: tuple[type[Model], int, int]) -> list[Trial]:
        model, k, restart = task
        log.debug("%s, K %d", model.name, k)
        starts = model.starts(plan.seeds(sample, model, k, restart), sample, settings)
        return [Trial(restart, fit_block(start, sample, plan.stop)) for start in starts]

    results = workers.map(run, product(plan.models, plan.ks, range(plan.restarts)))
    return [trial for trials in results for trial in trials]


def refine(
    trials: Sequence[Trial], rows: da.Array, everyone: bool, stop: Stop, workers: Workers
) -> list[Trial]:
    """Carry the best trial of each slot, or `everyone`, on to all `rows`."""
    leaders = {id(trial) for trial in best_of_each_slot(trials).values()}
    finalists = [i for i, trial in enumerate(trials) if everyone or id(trial) in leaders]
    starts = [trials[i].on_sample.model for i in finalists]
    fits = dict(zip(finalists, fit_rows(starts, rows, stop, workers), strict=True))
    return [replace(trial, on_rows=fits.get(i)) for i, trial in enumerate(trials)]


def best_of_each_slot(trials: Iterable[Trial]) -> dict[Slot, Trial]:
    """A fit to all rows outranks any to the sample. Slots keep the order of their first trials."""
    slots: dict[Slot, list[Trial]] = {}
    for trial in trials:
        slots.setdefault(trial.slot, []).append(trial)
    return {
        slot: min(rivals, key=lambda trial: (trial.on_rows is None, trial.fit.loss))
        for slot, rivals in slots.items()
    }
