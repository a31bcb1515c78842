"""Fits models to all rows. All running fits share each pass."""

import logging
from collections.abc import Sequence

import dask.array as da

from clustering.features.sample import check_weight
from clustering.models.contract import Model, Statistics
from clustering.models.iteration import Fit, Stop, iterate
from clustering.workers import Workers

log = logging.getLogger(__name__)


def fit_rows(starts: Sequence[Model], rows: da.Array, stop: Stop, workers: Workers) -> list[Fit]:
    """Iterate from each of `starts` on `rows` (n, d + 1)."""

    def summarize(models: Sequence[Model]) -> list[Statistics]:
        log.debug("pass %d, %d of %d fits running", workers.passes + 1, len(models), len(starts))
        summaries = workers.reduce(
            rows,
            lambda block, _: [model.summarize(block) for model in models],
            lambda first, second: [a + b for a, b in zip(first, second, strict=True)],
        )
        check_weight(summaries[0].weight)
        return summaries

    return iterate(starts, summarize, stop)
