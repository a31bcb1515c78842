"""The bookkeeping of a sweep over models, Ks and restarts: what to try, and what was tried."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from clustering.arrays import Block, Floats
from clustering.models.contract import Density, Model, Settings
from clustering.models.iteration import Fit, Stop
from clustering.models.seeding import draw_seeds
from clustering.randomness import stream


@dataclass(frozen=True)
class Plan:
    """What a sweep is to try, and how each fit starts and stops."""

    models: Sequence[type[Model]]
    ks: Sequence[int]
    restarts: int
    init: str
    seed: int
    stop: Stop
    settings: Settings

    @property
    def unlimited(self) -> "Plan":
        """The same plan with no limits on the clusters' sizes."""
        return replace(self, settings=replace(self.settings, limits=None))

    def seeds(self, sample: Block, model: type[Model], k: int, restart: int) -> Floats:
        """Draw the starting centres (k, d) of one restart, from a random stream of its own."""
        return draw_seeds(sample, k, self.init, stream(self.seed, model.name, k, restart))


class Slot(NamedTuple):
    """One model, covariance type and K. Its trials compete by loss, and slots by a criterion."""

    model: str
    variant: str | None
    k: int

    @classmethod
    def of(cls, model: Model) -> "Slot":
        return cls(
            model.name, model.variant if isinstance(model, Density) else None, len(model.centers)
        )


@dataclass(frozen=True)
class Trial:
    """The fits of one restart, or of a better start from another `origin` that has replaced it."""

    restart: int
    restart_objective: float  # what the restart itself reached on the sample
    on_sample: Fit
    on_rows: Fit | None = None
    origin: str = "restart"

    @property
    def fit(self) -> Fit:
        return self.on_rows or self.on_sample

    @property
    def slot(self) -> Slot:
        return Slot.of(self.on_sample.model)

    @property
    def rank(self) -> tuple[bool, float]:
        """The key to sort by, best first. A fit to all rows outranks any to the sample."""
        return self.on_rows is None, self.fit.loss


Sweep: TypeAlias = dict[Slot, list[Trial]]  # by ascending K within each model and variant


def best(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.rank)


def replace_worst(sweep: Sweep, origin: str, on_sample: Fit, on_rows: Fit | None = None) -> None:
    """Give a new fit the place of its slot's worst trial, if it is better."""
    trials = sweep[Slot.of(on_sample.model)]
    worst = max(range(len(trials)), key=lambda i: trials[i].rank)
    rival = replace(trials[worst], on_sample=on_sample, on_rows=on_rows, origin=origin)
    trials[worst] = best([trials[worst], rival])


def of_model(sweep: Sweep, model: str) -> Sweep:
    return {slot: trials for slot, trials in sweep.items() if slot.model == model}


def series(sweep: Sweep) -> list[list[Slot]]:
    """Return the slots of each model and variant, by ascending K."""
    found: dict[tuple[str, str | None], list[Slot]] = {}
    for slot in sweep:
        found.setdefault(slot[:2], []).append(slot)
    return list(found.values())
