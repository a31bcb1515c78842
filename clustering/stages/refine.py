"""The stage `refine`: fits the finalists of the search to all rows."""

from dataclasses import replace

from clustering.fitting.refine import refine_on_rows
from clustering.fitting.trials import Slot, Sweep
from clustering.job import Job
from clustering.stages.context import RunContext, stage
from clustering.stages.prepare import Features
from clustering.stages.search import Fits


@stage
def refine(run: RunContext[Job], features: Features, fits: Fits) -> Fits:
    """Iterate the best fits of the sample on all rows, as far as the choice of K needs them."""
    rows, sample, space = features.rows, features.sample, run.space

    def winners(sweep: Sweep) -> list[Slot]:
        choices = replace(fits, refined=sweep).choices(run.job, features)
        return [choice.winner.slot for choice in choices.values()]

    refined = refine_on_rows(
        fits.chooser.searched, rows, sample, fits.plan, space.workers, run.checkpoint, winners
    )
    space.drop_blocks()  # their room may be needed for the labels
    return replace(fits, refined=refined)
