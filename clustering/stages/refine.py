"""The stage `refine`: fits the finalists of the search to all rows."""

from dataclasses import replace

from clustering.fitting.passes import fit_rows
from clustering.fitting.trials import Slot, Sweep, Trial, of_model
from clustering.job import Job
from clustering.models.iteration import ONE_PASS
from clustering.selection.choice import compare
from clustering.stages.carry import carry_on
from clustering.stages.context import RunContext, stage
from clustering.stages.prepare import Features
from clustering.stages.search import Fits


@stage
def refine(run: RunContext[Job], features: Features, fits: Fits) -> Fits:
    """Take the search's best fits to all rows, or the previous run's models if there was none."""
    fits = (carry_on if run.start.carries else _finalists)(run, features, fits)
    run.space.drop_blocks()  # their room may be needed for the labels
    return fits


def _finalists(run: RunContext[Job], features: Features, fits: Fits) -> Fits:
    """Iterate the best fits of the sample on all rows, as far as the choice of K needs them."""
    rows, sample, workers, plan = features.rows, features.sample, run.space.workers, fits.plan
    comparisons, criterion = dict(fits.comparisons), run.job.criterion

    def winners(sweep: Sweep) -> list[Slot]:
        """Decide each model's K, once. On a long table, that is before any K has iterated."""
        for name in (kind.name for kind in plan.models if kind.name not in comparisons):
            searched, own = of_model(fits.searched, name), of_model(sweep, name)
            comparisons[name] = compare(fits.examiner, plan.ks, searched, own, criterion)
        return [comparison.decision.winner.slot for comparison in comparisons.values()]

    refined = features.routes.refine(
        fits.searched, rows, sample, plan, workers, run.checkpoint, winners
    )
    winners(refined)
    # What `model: auto` compared on a few rows gets its exact objective from one more pass.
    if others := [model for found in fits.comparisons.values() for model in found.other_ks()]:
        means = list(map(sample.means_for, others))
        for fit in fit_rows(others, rows, ONE_PASS, workers, means=means):
            refined[Slot.of(fit.model)] = [Trial(0, fit.statistics.objective, fit, fit)]
        refined = dict(sorted(refined.items()))
    return replace(fits, comparisons=comparisons, refined=refined)
