"""Fits the finalists of the search, which are its best optima on the sample, to all rows.

On a long table they first converge on the larger sample, where an iteration costs a fraction of a
pass. That leaves so little to gain that one pass can judge every K of K-means, and only the
chosen one goes on.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import dask.array as da

from clustering.arrays import rows_per_block
from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.finalists import pick_finalists
from clustering.fitting.passes import fit_rows
from clustering.fitting.trials import Plan, Slot, Sweep, Trial, best, replace_worst, series
from clustering.models.contract import Model
from clustering.models.iteration import ONE_PASS, Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.randomness import stream

_LEAST_GAIN = 2e-5  # of a pass. At that pace, fifty more would gain 0.1%
_ROUNDING = 1e-6  # a difference in loss, in its unit, that float32 rows can cause
_ROWS_A_CENTER = 10_000  # of the larger sample, with which a fit's error is about 0.01% too high

Choose = Callable[[Sweep], Collection[Slot]]  # names the slots of a sweep that would be published


def refine_on_rows(
    searched: Sweep,
    rows: da.Array,
    sample: Sample,
    plan: Plan,
    workers: Workers,
    checkpoint: Checkpoint | None = None,
    choose: Choose | None = None,
    everyone: bool = False,
) -> Sweep:
    """Return the `searched` sweep with its finalists, or `everyone`, fitted to `rows` (n, d + 1).

    Slots that are not among those of `choose` may get no iteration.
    """
    sweep = {slot: trials.copy() for slot, trials in searched.items()}
    everyone, stop = everyone or sample.whole, plan.stop
    refiner = _Refiner(rows, sample, plan.seed, workers, checkpoint)
    finalists = [trial for trials in sweep.values() for trial in trials]
    if not everyone:
        finalists = pick_finalists(finalists, sample, workers)
    if sample.larger and not everyone:
        stop = replace(stop, least_gain=_LEAST_GAIN if stop.tol is None else 0)
        here = Workers(workers.threads)  # which has no cluster, and whose passes are not the job's
        here.room = workers.room
        on_larger = replace(refiner, rows=_as_rows(sample.larger), workers=here)
        finalists = pick_finalists(on_larger.refit(finalists, stop), sample.larger, workers)
        del on_larger  # its rows are a copy of the sample
    ready = all(_can_be_judged(trial.fit.model, sample) for trial in finalists)
    if choose and ready and stop.least_gain and len(sweep) > 1:
        _enter(sweep, refiner.refit(finalists, ONE_PASS))
        while chosen := _yet_to_iterate(sweep, choose(sweep)):
            _enter(sweep, refiner.refit(chosen, stop, resume=True))
            refiner.restore_order(sweep, ONE_PASS)
    else:
        _enter(sweep, refiner.refit(finalists, stop, race=not everyone))
        refiner.restore_order(sweep, stop)
    return sweep


def _as_rows(sample: Sample) -> da.Array:
    """Return the `sample` in blocks like the table's, with any gaps and known classes."""
    block = sample.drawn
    size = rows_per_block(block.shape[1], len(block) - 1)
    parts = [block[:, start : start + size].copy() for start in range(0, block.shape[1], size)]
    return dask_rows(parts, block.dtype)


def _can_be_judged(model: Model, sample: Sample) -> bool:
    """Return whether a fit to the larger sample scores as it would after iterating on all rows.

    A mixture does not, as BIC multiplies the little that it has yet to gain by the number of rows.
    Nor do medoids, which find better rows among more.
    """
    rows = (sample.larger or sample).block.shape[1]
    return isinstance(model, KMeans) and len(model.centers) * _ROWS_A_CENTER <= rows


def _yet_to_iterate(sweep: Sweep, slots: Collection[Slot]) -> list[Trial]:
    """Return the finalists of those `slots` whose best fit to all rows has not begun to iterate."""
    leaders = [best(sweep[slot]) for slot in slots if slot in sweep]
    fresh = [
        leader.slot for leader in leaders if not (leader.fit.iterations or leader.fit.converged)
    ]
    return [trial for slot in fresh for trial in sweep[slot] if trial.on_rows]


def _enter(sweep: Sweep, trials: Sequence[Trial]) -> None:
    for trial in trials:
        sweep[trial.slot][trial.restart] = trial


@dataclass(frozen=True)
class _Refiner:
    rows: da.Array
    sample: Sample
    seed: int
    workers: Workers
    checkpoint: Checkpoint | None

    def refit(
        self, trials: Sequence[Trial], stop: Stop, race: bool = True, resume: bool = False
    ) -> list[Trial]:
        """Fit the `trials`' latest models to these rows, or `resume` their fits to these rows."""
        latest = [trial.fit for trial in trials]
        fits = self._fit([fit.model for fit in latest], stop, race, latest if resume else ())
        return [replace(trial, on_rows=fit) for trial, fit in zip(trials, fits, strict=True)]

    def restore_order(self, sweep: Sweep, stop: Stop) -> None:
        """Where a larger K fits worse than a smaller one, refit it from the smaller one's model."""
        tried: set[tuple[Slot, float]] = set()
        while due := [(s, fit) for s, fit in _outdone(sweep) if (s, fit.loss) not in tried]:
            tried.update((slot, fit.loss) for slot, fit in due)
            starts = [self._grown(fit, slot.k) for slot, fit in due]
            for fit in self._fit(starts, stop, race=False):
                on_sample = fit_block(fit.model, self.sample.block_for(fit.model), ONE_PASS)
                replace_worst(sweep, "neighbour", on_sample, fit)

    def _grown(self, fit: Fit, k: int) -> Model:
        block, random = self.sample.block_for(fit.model), stream(self.seed, "order", k)
        return fit.iterative.add_clusters(block, k - len(fit.model.centers), random, gently=True)

    def _fit(
        self, starts: Sequence[Model], stop: Stop, race: bool, begun: Sequence[Fit] = ()
    ) -> list[Fit]:
        means = [self.sample.means_for(start) for start in starts]
        return fit_rows(starts, self.rows, stop, self.workers, race, self.checkpoint, means, begun)


def _outdone(sweep: Sweep) -> Iterator[tuple[Slot, Fit]]:
    """Yield each slot that fits worse than a smaller K does, with the best fit of a smaller K."""
    for first, *larger in series(sweep):
        leader = best(sweep[first]).fit
        for slot in larger:
            fit = best(sweep[slot]).fit
            if fit.loss - leader.loss > _ROUNDING * leader.statistics.loss_unit:
                yield slot, leader
            else:
                leader = fit
