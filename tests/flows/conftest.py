import shutil

import httpx
import pytest
from filelock import FileLock
from prefect.settings import PREFECT_API_URL, temporary_settings

from tests.processes import api_client, eventually, free_port, started

# By default the server holds events for five seconds, and tests would wait for that.
PROMPT = {"PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.5"}


def answers(client):
    try:
        return client.get("/health").is_success
    except httpx.TransportError:
        return False


@pytest.fixture(scope="session")
def new_home(tmp_path_factory, worker_id):
    """Makes a PREFECT_HOME with an empty database. That is slow to build, so all copy one."""
    base = tmp_path_factory.getbasetemp()
    template = (base if worker_id == "master" else base.parent) / "prefect-template"
    with FileLock(template.with_suffix(".lock")):
        if not template.exists():
            line, log = "prefect server database upgrade -y", base / "upgrade.log"
            with started(line, log=log, PREFECT_HOME=str(template)) as upgrade:
                assert upgrade.wait() == 0, upgrade.said()
    return lambda: shutil.copytree(template, tmp_path_factory.mktemp("prefect") / "home")


@pytest.fixture(scope="module")
def api(new_home):
    port, home = free_port(), new_home()
    line = f"prefect server start --host 127.0.0.1 --port {port} --no-ui --analytics-off"
    with (
        started(line, log=home / "log", PREFECT_HOME=str(home), **PROMPT),
        api_client(f"http://127.0.0.1:{port}/api") as client,
    ):
        eventually(lambda: answers(client))
        with temporary_settings({PREFECT_API_URL: str(client.base_url)}):
            yield client
