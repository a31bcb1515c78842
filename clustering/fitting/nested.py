"""Fits the `Nested` models, for which one fit of a base model is cut at every K."""

from collections.abc import Iterator, Sequence

import dask.array as da

from clustering.arrays import Block
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.features.sample import Sample
from clustering.fitting.passes import fit_rows
from clustering.fitting.trials import Plan, Sweep, Trial
from clustering.models.contract import Nested
from clustering.models.iteration import Fit, Stop, fit_block

_ONE_PASS = Stop(max_iter=0)


def fit_nested(
    rows: da.Array, sample: Sample, plan: Plan, workers: Workers, probes: Sequence[int] = ()
) -> Sweep:
    """Fit each nested model of the `plan` to `rows` (n, d + 1), at its Ks and at the `probes`.

    Only the base models make passes, since a cut's statistics follow from those of its base.
    """

    def trials(kind: type[Nested]) -> Iterator[Trial]:
        block = sample.block_for(kind)
        start, refine = kind.base(block, sample.whole, max(plan.ks), plan.settings, plan.seed)
        if (leaves := len(start.centers)) < max(plan.ks):
            raise InputError(
                f"A {kind.title.lower()} of this table has at most {leaves:,} clusters. Lower K."
            )
        stop = plan.stop if refine else _ONE_PASS
        [base] = fit_rows([start], rows, stop, workers, means=[sample.means_for(kind)])
        ks = sorted(k for k in (*plan.ks, *probes) if k <= leaves)
        sampled, converged = base.model.summarize(block), base.converged or not refine
        for cut in kind.cuts(base.model, base.statistics, block, sample.whole, ks, plan.settings):
            on_sample, on_rows = (
                Fit(cut, found, (found.objective,), converged=converged)
                for found in map(cut.statistics_from, (sampled, base.statistics))
            )
            yield Trial(0, on_sample.statistics.objective, on_sample, on_rows)

    kinds = [kind for kind in plan.models if issubclass(kind, Nested)]
    return {trial.slot: [trial] for kind in kinds for trial in trials(kind)}


def fit_nested_block(kind: type[Nested], block: Block, k: int, plan: Plan) -> Nested:
    """Fit a nested model with `k` clusters to one `block`, as if that were the whole table."""
    start, refine = kind.base(block, True, k, plan.settings, plan.seed)
    base = fit_block(start, block, plan.stop if refine else _ONE_PASS)
    return kind.cuts(base.model, base.statistics, block, True, [k], plan.settings)[0]
