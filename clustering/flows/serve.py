"""`clustering serve`: job files as scheduled deployments, with a server of their own if need be."""

import asyncio
import signal
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from clustering.errors import InputError
from clustering.flows import score, train
from clustering.flows.server import check_api, temporary_server
from clustering.job import Job, ScoreJob


def serve_jobs(jobs: Mapping[Path, Job | ScoreJob]) -> None:
    """Serve each job as a deployment that is named after its file, until Ctrl-C."""
    schedules = {file: _schedule(file, job) for file, job in jobs.items()}
    with ExitStack() as stack:
        if get_current_settings().api.url:
            check_api()
        else:
            print("starting a Prefect server", file=sys.stderr)
            stack.enter_context(temporary_server())
        print(f"Prefect's UI: {get_current_settings().ui_url}")
        runner = Runner()
        for file, job in jobs.items():
            flow = train if isinstance(job, Job) else score
            name = file.stem.translate(str.maketrans("%&<>", "____"))
            runner.add_flow(
                flow,
                name=name,
                schedule=schedules[file],
                parameters={
                    "job": job.relative_to(Path.cwd()).model_dump(mode="json", exclude_none=True)
                },
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            when = f"{job.schedule} ({job.timezone})" if job.schedule else "no schedule"
            print(f"Serving {flow.name}/{name}: {when}")
        print("Ctrl-C stops.", flush=True)
        # Prefect cancels its running jobs on SIGTERM; on SIGINT it leaves them marked as running.
        signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
        asyncio.run(runner.start())


def _schedule(file: Path, job: Job | ScoreJob) -> Schedule | None:
    if job.schedule and job.date not in (None, "yesterday"):
        raise InputError(
            f'{file}: with the key "date", every run would read the same days. Remove it, or write '
            '"date: yesterday".'
        )
    try:
        return Cron(job.schedule, timezone=job.timezone) if job.schedule else None
    except ValueError:
        raise InputError(
            f'{file}: key "schedule" cannot be {job.schedule!r}. Write a cron line in quotes, such '
            "as '0 6 * * MON' for Mondays at six."
        ) from None
