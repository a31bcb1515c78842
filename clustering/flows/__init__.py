"""The Prefect flows. Each stage is a task, and has a file of its name in `clustering/stages`."""

from clustering.flows import tasks
from clustering.job import Job, ScoreJob
from clustering.results.stored.run import Run
from clustering.stages.context import open_run
from clustering.stages.publish import Outcome

__all__ = ["score", "train"]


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


@tasks.job_flow
def score(job: ScoreJob) -> Run:
    """Label a table with models that were fitted before."""
    with open_run(job) as run:
        if unchanged := tasks.load(run):
            return unchanged
        source = tasks.scan(run)
        outcome = Outcome(list(run.start.previous.values()))
        labelled = tasks.label(run, source, outcome)
        return tasks.publish(run, source, outcome, labelled)
