"""Fits models to all rows. All running fits share each pass."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da

from clustering.arrays import Floats
from clustering.engine.graphs import is_stored
from clustering.engine.workers import Workers
from clustering.features.sample import check_weight
from clustering.fitting.bound_cache import BoundCache
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.trials import Slot
from clustering.models.contract import NEGLIGIBLE, Model, Summarizer
from clustering.models.gaps import Filling
from clustering.models.iteration import Fit, Stop, begin, iterate

log = logging.getLogger(__name__)

_PATIENCE = 30  # iterations


def fit_rows(
    starts: Sequence[Model],
    rows: da.Array,
    stop: Stop,
    workers: Workers,
    race: bool = False,
    checkpoint: Checkpoint | None = None,
    means: Sequence[Floats | None] = (),
    begun: Sequence[Fit] = (),
) -> list[Fit]:
    """Iterate from each of `starts` on `rows` (n, d + 1). In a `race`, hopeless fits stop early.

    A start that has `means` (d, 1) sees them in the gaps of the rows. `begun` are the starts' fits
    to these rows, if there are any yet, and save the first pass.
    """
    fills = {i: values for i, values in enumerate(means) if values is not None}

    def summarize(summarizers: dict[int, Summarizer]) -> list[Any]:
        log.debug(
            "pass %d, %d of %d fits running", workers.passes + 1, len(summarizers), len(starts)
        )
        readers = {i: Filling(s, fills[i]) if i in fills else s for i, s in summarizers.items()}
        return workers.reduce(rows, partial(cache.summarize, readers), _added)

    cache = BoundCache(workers.room if is_stored(rows) and stop.max_iter else 0)
    saved, save = (checkpoint or Checkpoint()).step()
    first = saved or list(begun) or begin(starts, summarize)
    check_weight(first[0].statistics.weight)
    for fits in iterate(first, summarize, stop, _hopeless if race else lambda fits: ()):
        save(fits)
    return fits


def _added(first: list[Any], second: list[Any]) -> list[Any]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _hopeless(fits: list[Fit]) -> set[int]:
    """Return the fits that, at their pace, would not soon beat the best of their model and K."""
    leaders: dict[Slot, Fit] = {}
    hopeless = set()
    for i, fit in sorted(enumerate(fits), key=lambda pair: pair[1].loss):
        leader = leaders.setdefault(Slot.of(fit.model), fit)
        hope = fit.loss - _PATIENCE * fit.last_gain
        if fit is not leader and hope > leader.loss - NEGLIGIBLE * leader.statistics.loss_unit:
            hopeless.add(i)
    return hopeless
