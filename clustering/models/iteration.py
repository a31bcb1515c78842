"""The one loop that every fit runs: summarize, update, and stop when little changes."""

import math
from collections import Counter, deque
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from clustering.arrays import Block
from clustering.engine.cancel import stop_if_asked
from clustering.models.bounds import Bounds
from clustering.models.contract import (
    Extrapolating,
    Incremental,
    Iterative,
    Limited,
    Model,
    Statistics,
    Summarizer,
    Update,
)

DEFAULT_TOL = 1e-4  # EM crosses plateaus where it gains under 1e-3 an iteration, the usual stop
_MOST_FAILURES = 3  # passes that bring sizes no nearer their limits

Summarize = Callable[
    [dict[int, Summarizer]], Sequence[Any]
]  # one pass, for the fits of these numbers


@dataclass(frozen=True)
class Stop:
    """When a fit stops, and whether its steps use momentum."""

    max_iter: int = 300
    tol: float | None = None  # None stands for DEFAULT_TOL
    momentum: bool = False  # else the iterations are the textbook's
    least_gain: float = 0.0  # a plain step that gains less, in the loss's unit, is the last

    def is_met(self, change: float) -> bool:
        """Return whether a step that made this `change` is small enough to be the last."""
        return change <= (DEFAULT_TOL if self.tol is None else self.tol)


ONE_PASS = Stop(max_iter=0)  # gives a model's statistics, and leaves it as it is


@dataclass(frozen=True)
class Fit:
    """A model with the statistics that the rows give at exactly these parameters."""

    model: Model
    statistics: Statistics
    history: tuple[float, ...]  # the objective at the start, and after each iteration
    repairs: tuple[int, ...] = ()  # the iterations that placed a cluster anew
    last_gain: float = math.inf
    converged: bool = False
    plain: Iterative | None = None  # where the last step would have ended without momentum
    momentum_steps: int = 0  # the steps since momentum was last lost
    estimated: bool = False  # the statistics are only close, and labelling will give the exact ones

    @property
    def iterative(self) -> Iterative:
        """The model, for callers that know it to be `Iterative`."""
        assert isinstance(self.model, Iterative)
        return self.model

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def loss(self) -> float:
        return self.statistics.loss

    def step(self, stop: Stop) -> Update:
        """Propose the next model.

        Fits creep near their end, so with momentum a step repeats much of the last one (Nesterov,
        1983). `after` drops a step that overshoots (the restart of O'Donoghue and Candes, 2015).
        """
        update = self.iterative.update(self.statistics, self.last_gain)
        if update.repaired:
            return self._limited(update)
        model = update.model
        last = stop.is_met(update.change) or self.iterations + 1 == stop.max_iter
        last |= self._is_slight(self.last_gain, stop)
        if stop.momentum and self.plain and not last and isinstance(model, Extrapolating):
            share = (self.momentum_steps + 4) / (self.momentum_steps + 7)
            if further := model.extrapolate(
                cast(Extrapolating, self.plain), share, self.statistics
            ):
                update = update._replace(model=further, plain=model)
        if isinstance(update.model, Incremental):
            increment = update.model.increment(cast(Incremental, self.model), self.statistics)
            update = update._replace(increment=increment)
        return self._limited(update)

    def _limited(self, update: Update) -> Update:
        if isinstance(update.model, Limited):
            return update._replace(model=update.model.mended(self.statistics))
        return update

    def after(self, update: Update, statistics: Statistics, stop: Stop) -> "Fit":
        """Return the fit after accepting or refusing an `update`, whose model has `statistics`."""
        history = (*self.history, statistics.objective)
        if update.repaired:
            return Fit(update.model, statistics, history, (*self.repairs, len(self.history)))
        gain = self.loss - statistics.loss
        if update.plain and not gain > 0:  # it overshot, so the fit stays, and loses its momentum
            return replace(
                self, history=(*self.history, self.history[-1]), plain=None, momentum_steps=0
            )
        if gain < 0 and update.monotone:  # what is left to gain is less than the rounding
            return replace(self, converged=True)
        met = stop.is_met(update.change) or (self._is_slight(gain, stop) and not update.plain)
        if met and statistics.weight.all():
            return Fit(update.model, statistics, history, self.repairs, gain, converged=True)
        plain, momentum_steps = update.plain or update.model, self.momentum_steps + 1
        return Fit(
            update.model, statistics, history, self.repairs, gain, False, plain, momentum_steps
        )

    def _is_slight(self, gain: float, stop: Stop) -> bool:
        return 0 <= gain < stop.least_gain * self.statistics.loss_unit


def begin(starts: Sequence[Model], summarize: Summarize) -> list[Fit]:
    """Turn `starts` into fits, with one pass for all their statistics."""
    return [
        Fit(model, statistics, (statistics.objective,))
        for model, statistics in zip(starts, summarize(dict(enumerate(starts))), strict=True)
    ]


def iterate(
    fits: list[Fit],
    summarize: Summarize,
    stop: Stop,
    hopeless: Callable[[list[Fit]], Container[int]] = lambda fits: (),
) -> Iterator[list[Fit]]:
    """Yield the `fits` now and after each iteration, which is one call of `summarize` for all.

    The list is the loop's whole state. Fits whose indices `hopeless` returns are not advanced.
    """
    while True:
        yield fits
        stop_if_asked()
        left = hopeless(fits)
        updates = {
            i: fit.step(stop)
            for i, fit in enumerate(fits)
            if not (fit.converged or fit.iterations >= stop.max_iter or i in left)
        }
        if not updates:
            break
        fits = fits.copy()
        for i, statistics in _statistics(updates, summarize).items():
            fits[i] = fits[i].after(updates[i], statistics, stop)
    ended = (i for i, fit in enumerate(fits) if fit.converged or i not in left)
    if stop.max_iter and (due := [i for i in ended if isinstance(fits[i].model, Limited)]):
        yield _within_limits(fits.copy(), due, summarize)


def _within_limits(fits: list[Fit], due: list[int], summarize: Summarize) -> list[Fit]:
    """Mend the sizes of the `fits` that are `due`, and keep of each what comes nearest."""

    def model(fit: Fit) -> Limited:
        return cast(Limited, fit.model)

    def miss(fit: Fit) -> float:
        return model(fit).miss(fit.statistics)

    latest, failures = {i: fits[i] for i in due}, Counter[int]()
    while tries := {
        i: model(fit).mended(fit.statistics)
        for i, fit in latest.items()
        if miss(fit) and failures[i] < _MOST_FAILURES
    }:
        stop_if_asked()
        for (i, mended), found in zip(tries.items(), summarize({**tries}), strict=True):
            history = (*fits[i].history[:-1], found.objective)
            latest[i] = replace(fits[i], model=mended, statistics=found, history=history)
            if miss(latest[i]) < miss(fits[i]):
                fits[i] = latest[i]
            else:
                failures[i] += 1
    for i in due:
        fits[i] = replace(fits[i], statistics=model(fits[i]).trimmed(fits[i].statistics))
    return fits


def _statistics(updates: dict[int, Update], summarize: Summarize) -> dict[int, Statistics]:
    """Make one pass for all `updates`, and a second for those whose increment has failed."""
    sums = summarize({i: update.increment or update.model for i, update in updates.items()})
    found = {
        i: update.increment.apply(own) if update.increment else own
        for (i, update), own in zip(updates.items(), sums, strict=True)
    }
    if again := [i for i, statistics in found.items() if statistics is None]:
        found |= zip(again, summarize({i: updates[i].model for i in again}), strict=True)
    return cast(dict[int, Statistics], found)


def fit_block(start: Model, block: Block, stop: Stop) -> Fit:
    """Fit a model from `start` to one `block` that is in memory."""

    def summarize(summarizers: dict[int, Summarizer]) -> list[Any]:
        return [summarizers[0].summarize(block, bounds)]

    bounds = Bounds()
    [[fit]] = deque(iterate(begin([start], summarize), summarize, stop), maxlen=1)
    return fit
