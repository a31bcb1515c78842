"""The stage `refine`: fits the finalists of the search to all rows."""

from dataclasses import replace

from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.refine import refine_on_rows
from clustering.job.keys import Job
from clustering.stages.prepare import Features
from clustering.stages.search import Fits
from clustering.stages.workspace import Workspace


def refine(
    features: Features, fits: Fits, job: Job, checkpoint: Checkpoint, space: Workspace
) -> Fits:
    rows, sample, everyone = features.rows, features.sample, job.search == "full"
    refined = refine_on_rows(
        fits.searched, rows, sample, fits.plan, everyone, space.workers, checkpoint
    )
    space.drop_blocks()  # their room may be needed for the labels
    return replace(fits, refined=refined)
