"""Fits the `Nested` models, for which one fit of a base model is cut at every K."""

from collections.abc import Iterator, Sequence

import dask.array as da

from clustering.arrays import Block
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.passes import fit_rows
from clustering.fitting.trials import Plan, Sweep, Trial
from clustering.models.contract import Base, Nested, Statistics
from clustering.models.iteration import ONE_PASS, Fit, fit_block


def fit_nested(
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    probes: Sequence[int] = (),
    given: Base | None = None,
) -> Sweep:
    """Fit each nested model of the `plan` to `rows` (n, d + 1), at its Ks and at the `probes`.

    Only the base models make passes, since a cut's statistics follow from those of its base.
    """

    def trials(kind: type[Nested]) -> Iterator[Trial]:
        block = sample.block_for(kind)
        start, refine = given or kind.base(block, sample.whole, plan.ks, plan.settings, plan.seed)
        stop = plan.stop if refine else ONE_PASS
        [base] = fit_rows([start], rows, stop, workers, means=[sample.means_for(kind)])
        ks = sorted(k for k in (*plan.ks, *probes) if k <= len(start.centers))
        sampled, converged = base.model.summarize(block), base.converged or not refine
        for cut in kind.cuts(base.model, base.statistics, block, sample.whole, ks, plan.settings):
            on_sample, on_rows = (_fit(cut, s, converged) for s in (sampled, base.statistics))
            yield Trial(0, on_sample.statistics.objective, on_sample, on_rows)

    kinds = [kind for kind in plan.models if issubclass(kind, Nested)]
    return {trial.slot: [trial] for kind in kinds for trial in trials(kind)}


def cuts_of_block(
    kind: type[Nested], block: Block, ks: Sequence[int], plan: Plan, given: Base | None = None
) -> list[Fit]:
    """Fit a nested model to one `block` as if it were the table, and cut it at `ks`."""
    start, refine = given or kind.base(block, True, ks, plan.settings, plan.seed)
    base = fit_block(start, block, plan.stop if refine else ONE_PASS)
    ks = [k for k in ks if k <= len(start.centers)]
    cuts = kind.cuts(base.model, base.statistics, block, True, ks, plan.settings)
    return [_fit(cut, base.statistics, True) for cut in cuts]


def _fit(cut: Nested, base_statistics: Statistics, converged: bool) -> Fit:
    statistics = cut.statistics_from(base_statistics)
    return Fit(cut, statistics, (statistics.objective,), converged=converged)
