"""The flow `score`."""

from prefect import flow

from clustering.job.keys import ScoreJob
from clustering.results.stored.run import Run
from flows.tasks import run_as_tasks, run_name


@flow(persist_result=False, flow_run_name=run_name)
def score(job: ScoreJob) -> Run:
    """Label a table with models that were fitted before."""
    return run_as_tasks(job)
