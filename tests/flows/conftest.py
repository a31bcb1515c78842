import httpx
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from tests.processes import api_client, eventually, free_port, started


def answers(client):
    try:
        return client.get("/health").is_success
    except httpx.TransportError:
        return False


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    port, home = free_port(), tmp_path_factory.mktemp("prefect")
    line = f"prefect server start --host 127.0.0.1 --port {port} --no-ui --analytics-off"
    with (
        started(line, log=home / "log", PREFECT_HOME=str(home)),
        api_client(f"http://127.0.0.1:{port}/api") as client,
    ):
        eventually(lambda: answers(client))
        with temporary_settings({PREFECT_API_URL: str(client.base_url)}):
            yield client
