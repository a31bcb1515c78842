"""Fits models to all rows. All running fits share each pass."""

import logging
from collections.abc import Sequence

import dask.array as da

from clustering.features.sample import check_weight
from clustering.fitting.trials import Slot
from clustering.models.contract import NEGLIGIBLE, Model, Statistics
from clustering.models.iteration import Fit, Stop, iterate
from clustering.workers import Workers

log = logging.getLogger(__name__)

_PATIENCE = 30  # iterations


def fit_rows(
    starts: Sequence[Model], rows: da.Array, stop: Stop, workers: Workers, race: bool = False
) -> list[Fit]:
    """Iterate from each of `starts` on `rows` (n, d + 1). In a `race`, the outrun ones stop."""

    def summarize(models: Sequence[Model]) -> list[Statistics]:
        log.debug("pass %d, %d of %d fits running", workers.passes + 1, len(models), len(starts))
        summaries = workers.reduce(
            rows,
            lambda block, _: [model.summarize(block) for model in models],
            lambda first, second: [a + b for a, b in zip(first, second, strict=True)],
        )
        check_weight(summaries[0].weight)
        return summaries

    return iterate(starts, summarize, stop, lambda fit, fits: race and _outrun(fit, fits))


def _outrun(fit: Fit, fits: Sequence[Fit]) -> bool:
    """At its present pace, `fit` would not get notably ahead of its slot's leader in good time."""
    slot = Slot.of(fit.model)
    leader = min(
        (rival for rival in fits if Slot.of(rival.model) == slot), key=lambda rival: rival.loss
    )
    hope = fit.loss - _PATIENCE * fit.last_gain
    return fit is not leader and hope > leader.loss - NEGLIGIBLE * leader.statistics.loss_unit
