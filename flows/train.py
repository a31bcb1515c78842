"""The flow `train`. Each stage is a task, and has a file of its name in `clustering/stages`."""

from clustering.job import Job
from clustering.results.stored.run import Run
from clustering.stages.context import open_run
from flows import tasks


@tasks.job_flow
def train(job: Job) -> Run:
    """Fit models to a table, and publish them with its labels."""
    with open_run(job) as run:
        if unchanged := tasks.load(run):
            return unchanged
        source = tasks.scan(run)
        features = tasks.prepare(run, source)
        fits = tasks.search(run, features)
        fits = tasks.refine(run, features, fits)
        outcome = tasks.choose(run, features, fits)
        labelled = tasks.label(run, features.source, outcome)
        return tasks.publish(run, features.source, outcome, labelled)
