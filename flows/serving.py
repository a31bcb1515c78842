"""`clustering serve`: job files as scheduled deployments, with a server of their own if need be."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from prefect import get_client, serve
from prefect.schedules import Cron
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from clustering.errors import InputError
from clustering.job import Job, ScoreJob
from flows.launch import check_api
from flows.score import score
from flows.train import train

_START_SECONDS, _STOP_SECONDS = 300, 15


def serve_jobs(jobs: Mapping[Path, Job | ScoreJob]) -> None:
    """Until Ctrl-C. Each deployment is named after its file."""
    deployments = [_deployment(file, job) for file, job in jobs.items()]
    with ExitStack() as stack:
        if get_current_settings().api.url:
            check_api()
        else:
            stack.enter_context(_own_server())
        print(f"Prefect's UI: {get_current_settings().ui_url}")
        for deployment, job in zip(deployments, jobs.values(), strict=True):
            when = f"{job.schedule} ({job.timezone})" if job.schedule else "no schedule"
            print(f"Serving {deployment.full_name}: {when}")
        print("Ctrl-C stops.", flush=True)
        # Prefect cancels its running jobs on SIGTERM; on SIGINT it leaves them marked as running.
        signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
        serve(*deployments, print_starting_message=False)


def _deployment(file: Path, job: Job | ScoreJob) -> Any:
    if job.schedule and job.date:
        raise InputError(f'{file}: with the key "date", every run would read one day. Remove it.')
    try:
        schedule = Cron(job.schedule, timezone=job.timezone) if job.schedule else None
    except ValueError:
        raise InputError(
            f'{file}: key "schedule" cannot be {job.schedule!r}. Write a cron line in quotes, such '
            "as '0 6 * * MON' for Mondays at six."
        ) from None
    return (train if isinstance(job, Job) else score).to_deployment(
        name=file.stem.translate(str.maketrans("%&<>", "____")),
        schedule=schedule,
        parameters={"job": job.relative_to(Path.cwd()).model_dump(mode="json")},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


@contextmanager
def _own_server() -> Iterator[None]:
    port = _free_port(get_current_settings().server.api.port)
    url = f"http://127.0.0.1:{port}/api"
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    print("starting a Prefect server", file=sys.stderr)
    with (
        tempfile.TemporaryFile("w+", errors="replace") as output,
        # In a session of its own, it outlives a Ctrl-C for long enough to record the last states.
        subprocess.Popen(
            [sys.executable, "-m", *command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | {"PREFECT_API_URL": url},
            start_new_session=True,
        ) as server,
        temporary_settings({PREFECT_API_URL: url}),
    ):
        try:
            if not _comes_up(server):
                output.seek(0)
                last = output.read().strip().rpartition("\n")[2]
                raise OSError(f"Prefect's server did not start ({last}). Try: prefect server start")
            yield
        finally:
            server.terminate()
            with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                server.wait(_STOP_SECONDS)
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)


def _free_port(wanted: int) -> int:
    try:
        listener = socket.create_server(("127.0.0.1", wanted))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])


def _comes_up(server: "subprocess.Popen[bytes]") -> bool:
    deadline = time.monotonic() + _START_SECONDS
    with get_client(sync_client=True) as client:
        while server.poll() is None and time.monotonic() < deadline:
            if not client.api_healthcheck():
                return True
            time.sleep(0.3)
    return False
