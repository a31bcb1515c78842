"""The flow `train`."""

from prefect import flow

from clustering.job.keys import Job
from clustering.results.stored.run import Run
from flows.tasks import run_as_tasks, run_name


@flow(persist_result=False, flow_run_name=run_name)
def train(job: Job) -> Run:
    """Fit models to a table, and publish them with its labels."""
    return run_as_tasks(job)
