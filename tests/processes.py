"""Real processes for tests: starting them, waiting for them, and seeing that they end."""

import glob
import os
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import psutil

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(get, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := get()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def found(folder, pattern):
    """Match paths that another process is changing. `Path.glob` fails where a folder vanishes."""
    return [Path(folder, name) for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207


@contextmanager
def started(line, *words, log=None, **environment):
    """A program of this environment. `said()` is its output so far. It is killed at the end."""
    program, *rest = [*line.split(), *map(str, words)]
    log = Path(log or f"{program}-{time.monotonic_ns()}.log").resolve()
    with log.open("w") as file:
        process = subprocess.Popen(
            [BIN / program, *rest],
            stdout=file,
            stderr=file,
            env=os.environ | environment,
            process_group=0,
        )
    process.said = log.read_text
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for child in (
                psutil.Process(process.pid).children(True) if process.poll() is None else ()
            ):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
        process.kill()
        process.wait()


def clustering(*words, **environment):
    command = [BIN / "clustering", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def last_state(prefect_home):
    """Of the flow run that started last, once its server is gone."""
    with closing(sqlite3.connect(prefect_home / "prefect.db")) as records:
        return records.execute(
            "select state_type from flow_run order by start_time desc"
        ).fetchone()[0]


def assert_same_bits(first, second):
    assert first.metrics["models"] == second.metrics["models"]
    for name in first.models:
        assert first.labels(name).equals(second.labels(name))
        assert len({(run.path / name / "model.json").read_bytes() for run in (first, second)}) == 1
    assert len({(run.path / "history.parquet").read_bytes() for run in (first, second)}) == 1


class _Patient(httpx.HTTPTransport):
    """Prefect's server answers 503 while its database is busy, and expects to be asked again."""

    def handle_request(self, request):
        while (response := super().handle_request(request)).status_code == 503:
            response.close()
            time.sleep(0.2)
        return response


def api_client(url):
    return httpx.Client(base_url=url, timeout=60, transport=_Patient())
