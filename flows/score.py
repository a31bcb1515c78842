"""The flow `score`."""

from prefect import flow

from clustering.job import ScoreJob
from clustering.results.run import Run
from flows.tasks import run_as_tasks


@flow(persist_result=False)
def score(job: ScoreJob) -> Run:
    """Label a table with models that were fitted before."""
    return run_as_tasks(job)
