import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
import pytest
from filelock import FileLock
from prefect.settings import PREFECT_API_URL, temporary_settings

from tests.processes import ROOT, api_client, eventually, free_port, started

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


@pytest.fixture(scope="session")
def wheel_python(tmp_path_factory):
    """A Python that has the built wheel and our libraries, and does not see the checkout."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    shutil.unpack_archive(*folder.glob("*.whl"), site, "zip")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    if (compiled := ROOT / "clustering/kernels/__pycache__").exists():
        (site / compiled.relative_to(ROOT)).symlink_to(compiled)
    return folder / "bin/python"


@pytest.fixture(scope="module")
def api(new_home):
    port, home = free_port(), new_home()
    line = f"prefect server start --host 127.0.0.1 --port {port} --no-ui --analytics-off"
    with (
        started(line, log=home / "log", PREFECT_HOME=str(home), **PROMPT),
        api_client(f"http://127.0.0.1:{port}/api") as client,
    ):
        eventually(lambda: answers(client))
        client.home = home
        with temporary_settings({PREFECT_API_URL: str(client.base_url)}):
            yield client
