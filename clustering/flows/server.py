"""Prefect's server: checks the configured one, or starts one on loopback for this command."""

import atexit
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prefect import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from clustering.errors import InputError

_START_SECONDS, _STOP_SECONDS = 300, 15
# A server for one run shares its database with others, and leaves their schedules alone.
_ONE_RUN = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": "false",
}


@contextmanager
def temporary_server(one_run: bool = False) -> Iterator[None]:
    """Start a server, and make it Prefect's API within the block. It stops when Python exits."""
    _check_home()
    port = _free_port(0 if one_run else get_current_settings().server.api.port)
    url = f"http://127.0.0.1:{port}/api"
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with (
        tempfile.TemporaryFile("w+", errors="replace") as output,
        temporary_settings({PREFECT_API_URL: url}),
    ):
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", *command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | {"PREFECT_API_URL": url} | (_ONE_RUN if one_run else {}),
            # Out of reach of the terminal's Ctrl-C, it lives to record how the runs ended.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        )
        atexit.register(_stop, server)  # no sooner: Prefect sends its last logs and events at exit
        if not _comes_up(server):
            output.seek(0)
            last = output.read().strip().rpartition("\n")[2]
            raise OSError(f"Prefect's server did not start ({last}). Try: prefect server start")
        yield


def check_api() -> None:
    """Raise an error that names the remedy, if the configured API does not answer."""
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"The Prefect API at {client.api_url.netloc.decode()} does not answer ({error}). "
                "Start it, correct PREFECT_API_URL, or run with --no-prefect."
            )


def _check_home() -> None:
    home = get_current_settings().home
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{home}: Prefect's server cannot keep its records here ({error.strerror}). Set "
            "PREFECT_HOME to a writable folder, or PREFECT_API_URL to a running server."
        ) from error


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
            time.sleep(0.1)
    return False


def _stop(server: "subprocess.Popen[bytes]") -> None:
    server.terminate()
    with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
        server.wait(_STOP_SECONDS)
    server.kill()
    server.wait()
