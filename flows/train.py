"""The flow `train`."""

from prefect import flow
from prefect.artifacts import create_table_artifact

from clustering.job import Job
from clustering.results.run import Run
from flows.tasks import run_as_tasks


@flow(persist_result=False)
def train(job: Job) -> Run:
    """Fit models to a table, and publish them with its labels."""
    run = run_as_tasks(job)
    sweep = [
        {"model": name, **entry}
        for name, model in run.metrics["models"].items()
        for entry in model["sweep"]
    ]
    columns = {key: [entry.get(key) for entry in sweep] for entry in sweep for key in entry}
    create_table_artifact(columns, key="sweep", description="The best fit at each K")
    return run
