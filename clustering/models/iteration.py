"""The one loop that every fit runs: summarize, update, and stop when little changes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from clustering.arrays import Block
from clustering.models.contract import Model, Statistics, Update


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
        if gain < 0 and self.model.monotone:  # what is left to gain is less than the rounding
            return replace(self, converged=True)
        settled = update.change <= (self.model.default_tol if tol is None else tol)
        converged = bool(settled and statistics.weight.all())
        return Fit(update.model, statistics, history, self.repairs, gain, converged)


def iterate(
    starts: Sequence[Model],
    summarize: Callable[[Sequence[Model]], Sequence[Statistics]],
    stop: Stop,
    hopeless: Callable[[Fit, Sequence[Fit]], bool] = lambda fit, fits: False,
) -> list[Fit]:
    """Fit all `starts` together: one call of `summarize` serves every fit that is still running.

    A fit that is `hopeless` among the others is left where it is.
    """
    fits = [
        Fit(model, statistics, (statistics.objective,))
        for model, statistics in zip(starts, summarize(starts), strict=True)
    ]
    for _ in range(stop.max_iter):
        updates = {
            i: fit.model.update(fit.statistics, fit.last_gain)
            for i, fit in enumerate(fits)
            if not (fit.converged or hopeless(fit, fits))
        }
        if not updates:
            break
        summaries = summarize([update.model for update in updates.values()])
        for (i, update), statistics in zip(updates.items(), summaries, strict=True):
            fits[i] = fits[i].after(update, statistics, stop.tol)
    return fits


def fit_block(start: Model, block: Block, stop: Stop) -> Fit:
    return iterate([start], lambda models: [models[0].summarize(block)], stop)[0]
