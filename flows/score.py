"""The flow `score`. Each stage is a task, and has a file of its name in `clustering/stages`."""

from clustering.job import ScoreJob
from clustering.results.stored.run import Run
from clustering.stages.context import open_run
from clustering.stages.publish import Outcome
from flows import tasks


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
