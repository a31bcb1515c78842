"""The example of docs/python.md, on a real PostgreSQL server."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
from adbc_driver_postgresql import dbapi

from tests.processes import ROOT, eventually, free_port

ROWS = 5000


@pytest.fixture
def postgres():
    """The URL of a new server. Debian keeps its programs off the PATH."""
    debian = map(str, Path("/usr/lib/postgresql").glob("*/bin"))
    if not (initdb := shutil.which("initdb", path=os.pathsep.join([*debian, *os.get_exec_path()]))):
        pytest.skip("PostgreSQL is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    programs, port = Path(initdb).parent, str(free_port())
    with tempfile.TemporaryDirectory() as home:  # pytest's folders are closed to other users
        if user:
            shutil.chown(home, user)
        options = ["--no-sync", "--no-locale", "-E", "UTF8", "-A", "trust", "-U", "ann"]
        subprocess.run([initdb, *options, home], user=user, cwd=home, check=True)
        serve = [programs / "postgres", "-D", home, "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
        with subprocess.Popen(serve, user=user, cwd=home) as server:
            try:
                ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", port]
                eventually(lambda: server.poll() is not None or subprocess.call(ready) == 0)
                yield f"postgresql://ann@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(signal.SIGINT)


def test_the_documented_query_is_clustered(postgres, monkeypatch):
    with dbapi.connect(postgres, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(
            "CREATE TABLE customers AS SELECT n AS customer_id, "
            "(n % 3 * 500 + n % 17 + 0.25)::numeric(8, 2) AS spend, n % 3 * 40 + n % 5 AS visits "
            f"FROM generate_series(1, {ROWS}) AS n"
        )
    monkeypatch.setenv("DATABASE_URL", postgres)
    section = (ROOT / "docs/python.md").read_text().partition("## Databases")[2]
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names := {})
    result = names["result"]
    labels = result.labels()
    assert result.metrics["features"] == ["spend", "visits"]
    assert sorted(labels.customer_id) == list(range(1, ROWS + 1))
    groups = set(zip(labels.customer_id % 3, labels.cluster, strict=True))
    assert len(groups) == labels.cluster.nunique() == 3
