import gc
import os
import signal
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from moto.server import ThreadedMotoServer
from upath import UPath

from clustering import Job, run
from clustering.cli import main

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

# No test may see the developer's Prefect, or report to anyone.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
_prefect_home = tempfile.TemporaryDirectory()
os.environ.update(
    PREFECT_HOME=_prefect_home.name, DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false"
)
# A shell ignores Ctrl-C in its background jobs, and the processes under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Each file goes to one process. The slowest start first, so that the processes end together.
SLOWEST = (
    "test_prefect",
    "test_store_faults",
    "test_work_pool",
    "test_faults",
    "test_cluster",
    "test_serve",
)


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))
    gc.freeze()  # or every full collection scans all that the tests imported


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(os.environ):  # the command sets some of Prefect's variables
        yield


@pytest.fixture
def public_data():
    if not os.environ.get("CLUSTERING_PUBLIC_DATA"):
        pytest.skip("CLUSTERING_PUBLIC_DATA is not set")
    return Path(os.environ["CLUSTERING_PUBLIC_DATA"])


@pytest.fixture
def write():
    """Write rows, as columns x0, x1 and so on, and any named columns, to a Parquet file."""

    def write(rows=None, path="table.parquet", group_rows=None, **columns):
        numbered = {} if rows is None else {f"x{j}": x for j, x in enumerate(np.asarray(rows).T)}
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(numbered | columns), path, row_group_size=group_rows)
        return path

    return write


@pytest.fixture
def fit(tmp_path):
    """Run a job with few restarts, into an output folder of its own."""

    def fit(data="table.parquet", **keys):
        few = {} if keys.get("model") == "hierarchical" else {"restarts": 3}
        return run(Job(data=data, **few | {"out": tempfile.mkdtemp(dir=tmp_path)} | keys))

    return fit


@pytest.fixture
def command(capsys):
    def command(line, *words):
        status = main([*line.split(), *map(str, words)])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return command


@pytest.fixture(scope="session")
def s3_url():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(s3_url, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_url)
    for name, value in {
        "ACCESS_KEY_ID": "a",
        "SECRET_ACCESS_KEY": "b",
        "DEFAULT_REGION": "us-east-1",
        "REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    bucket = UPath("s3://bucket")
    bucket.fs.mkdir("bucket")
    yield bucket
    bucket.fs.rm("bucket", recursive=True)
    bucket.fs.clear_instance_cache()
