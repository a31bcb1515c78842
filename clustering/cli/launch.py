"""Runs the command's job: as a flow where Prefect is asked for or configured, else directly."""

import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast
from uuid import UUID

from clustering.errors import Held
from clustering.job import Job, ScoreJob
from clustering.results.stored.run import Run
from clustering.stages import pipeline
from clustering.stages.days import each_day

if TYPE_CHECKING:
    from prefect import State

log = logging.getLogger("clustering.launch")

# Prefect reads these when it is imported. The user's own values win.
NO_TELEMETRY = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
_ONE_RUN = {
    # The command reports progress and errors itself; Prefect's logs still reach its server.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
}
_RECORDING_SECONDS = 15


def default_to(settings: Mapping[str, str]) -> None:
    for name, value in settings.items():
        os.environ.setdefault(name, value)


def launch(job: Job | ScoreJob) -> Iterator[Run]:
    """Yield the run of each of the job's days, as `each_day` does."""
    default_to(NO_TELEMETRY | _ONE_RUN)
    days = job.relative_to(Path.cwd()).days()
    configured = job.prefect is not False and _api_is_configured()
    if not (job.prefect or configured):
        yield from each_day(days, pipeline.run_day)
    elif configured:
        from clustering.flows.server import check_api

        check_api()
        yield from each_day(days, _run_flow)
    else:
        if len(days) == 1:  # so that nobody waits for a server to hear of a typing error
            pipeline.check(days[0])
        log.info("starting Prefect's embedded server", extra={"stage": "starting Prefect"})
        from clustering.flows.server import temporary_server

        with temporary_server(one_run=True):
            yield from each_day(days, partial(_run_flow, embedded=True))


def _run_flow(job: Job | ScoreJob, embedded: bool = False) -> Run:
    from clustering.flows import score, train

    flow = train if isinstance(job, Job) else score
    state = cast("State[Run]", flow(job, return_state=True))
    if embedded:
        _await_records(state.state_details.flow_run_id)
    try:
        return state.result()
    except Held as held:  # which `each_day` raises again, once the run is shown
        return cast(Run, held.run)


def _api_is_configured() -> bool:
    """Tell whether Prefect has an API. It is slow to import, so look first for any sign of one."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect"))
    with suppress(RuntimeError):  # a container's user may have no home folder
        home = home.expanduser()
    settings = " ".join(name for name, value in os.environ.items() if value)
    for file in (
        home / "profiles.toml",
        Path("prefect.toml"),
        Path("pyproject.toml"),
        Path(".env"),
    ):
        with suppress(OSError):
            settings += file.name + file.read_text(errors="replace")
    signs = ("prefect_api_url", "prefect_profiles_path", "prefect.toml", "tool.prefect")
    if not any(sign in settings.lower() for sign in signs):
        return False

    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


def _await_records(flow_run: UUID | None) -> None:
    """Wait until the embedded server, which stops with this process, has recorded every task."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId

    from clustering.flows.tasks import task_runs

    ours = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run] if flow_run else []))
    deadline = time.monotonic() + _RECORDING_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            runs = client.read_task_runs(flow_run_filter=ours)
            ended = [run for run in runs if run.state and run.state.is_final()]
            if len(ended) >= task_runs[str(flow_run)]:
                return
            time.sleep(0.2)
