"""The one loop that every fit runs: summarize, update, and stop when little changes."""

import math
from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace

from clustering.arrays import Block
from clustering.models.contract import Iterative, Model, Statistics, Update
from clustering.stopping import stop_if_asked

Summarize = Callable[[Sequence[Model]], Sequence[Statistics]]


@dataclass(frozen=True)
class Stop:
    max_iter: int = 300
    tol: float | None = None  # None leaves it to the model


@dataclass(frozen=True)
class Fit:
    """A model with the statistics that the rows give at exactly these parameters."""

    model: Model
    statistics: Statistics
    history: tuple[float, ...]  # the objective at the start, and after each iteration
    repairs: tuple[int, ...] = ()  # the iterations that placed a cluster anew
    last_gain: float = math.inf
    converged: bool = False

    @property
    def iterative(self) -> Iterative:
        assert isinstance(self.model, Iterative)
        return self.model

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def loss(self) -> float:
        return self.statistics.loss

    def after(self, update: Update, statistics: Statistics, tol: float | None) -> "Fit":
        history = (*self.history, statistics.objective)
        if update.repaired:
            return Fit(update.model, statistics, history, (*self.repairs, len(self.history)))
        gain = self.loss - statistics.loss
        if gain < 0 and self.iterative.monotone:  # what is left to gain is less than the rounding
            return replace(self, converged=True)
        settled = update.change <= (self.iterative.default_tol if tol is None else tol)
        converged = bool(settled and statistics.weight.all())
        return Fit(update.model, statistics, history, self.repairs, gain, converged)


def begin(starts: Sequence[Model], summarize: Summarize) -> list[Fit]:
    return [
        Fit(model, statistics, (statistics.objective,))
        for model, statistics in zip(starts, summarize(starts), strict=True)
    ]


def iterate(
    fits: list[Fit],
    summarize: Summarize,
    stop: Stop,
    hopeless: Callable[[list[Fit]], Container[int]] = lambda fits: (),
) -> Iterator[list[Fit]]:
    """The `fits` now and after each iteration, which takes one call of `summarize` for them all.

    They are the loop's whole state. Those that are `hopeless` are left where they are.
    """
    while True:
        yield fits
        stop_if_asked()
        left = hopeless(fits)
        updates = {
            i: fit.iterative.update(fit.statistics, fit.last_gain)
            for i, fit in enumerate(fits)
            if not (fit.converged or fit.iterations >= stop.max_iter or i in left)
        }
        if not updates:
            return
        fits, summaries = fits.copy(), summarize([update.model for update in updates.values()])
        for (i, update), statistics in zip(updates.items(), summaries, strict=True):
            fits[i] = fits[i].after(update, statistics, stop.tol)


def fit_block(start: Model, block: Block, stop: Stop) -> Fit:
    def summarize(models: Sequence[Model]) -> list[Statistics]:
        return [models[0].summarize(block)]

    [[fit]] = deque(iterate(begin([start], summarize), summarize, stop), maxlen=1)
    return fit
