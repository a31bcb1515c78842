import os
import pickle
import zipfile
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from clustering import InputError
from clustering.errors import Unreachable
from clustering.storage import address, locate
from tests.reference import blobs
from tests.servers import ftp_server, http_server

SERVERS = {
    "http": http_server,
    "http without ranges": partial(http_server, ranges=False),
    "ftp": ftp_server,
}


@pytest.fixture(params=SERVERS)
def url(request, tmp_path):
    (tmp_path / "served").mkdir()
    with SERVERS[request.param](tmp_path / "served") as server:
        yield server.url


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.csv.gz", "t.zip", "*/*.parquet"])
def test_a_served_table_gives_what_the_file_gives(url, name, write, fit):
    rows = blobs(120_000 if name == "t.csv" else 3000)[0]  # t.csv outgrows the client's block
    table = pd.read_parquet(write(rows, "served/t.parquet", group_rows=len(rows) // 6))
    for part in range(4):
        write(rows[part::4], f"served/part={part % 2}/{part}.parquet")
    if "parquet" not in name:
        table.to_csv(f"served/{name}", index=False)
    local, remote = (fit(f"{at}/{name}", k=4, restarts=1, workers=2) for at in ("served", url))
    moved = local.labels().source_file.str.replace(str(Path("served").resolve()), url)
    assert (
        remote.labels()
        .astype({"source_file": str})
        .equals(local.labels().assign(source_file=moved))
    )


def test_a_served_file_that_changes_is_read_again(url, write, fit):
    write(blobs(300)[0], "served/t.parquet")
    again = partial(fit, f"{url}/t.parquet", k=2, out="out")
    assert not again().unchanged and again().unchanged
    os.utime("served/t.parquet", (1e9, 1e9))
    assert not again().unchanged


def test_faults_name_the_whole_url(url, fit):
    with pytest.raises(InputError, match=f"{url}/absent.csv: no such file"):
        fit(f"{url}/absent.csv")
    Path("served/t.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(InputError, match=f"{url}/t.parquet: this file is truncated"):
        fit(f"{url}/t.parquet")


def test_a_file_that_is_no_table_is_named_by_its_whole_url(url, fit):
    Path("served/t.txt").write_text('{"a": 1}')
    with pytest.raises(InputError, match=f"{url}/t.txt: this is JSON"):
        fit(f"{url}/t.txt")
    with zipfile.ZipFile("served/t.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
        archive.writestr("b.csv", "x\n2\n")
    with pytest.raises(InputError, match=f"{url}/t.zip: this archive holds 2 files"):
        fit(f"{url}/t.zip")


def test_one_path_on_two_hosts_is_two_files(write, fit):
    write(blobs(300)[0], "a/lake/t.parquet"), write(blobs(200)[0], "b/lake/t.parquet")
    with ftp_server(Path("a").resolve()) as a, ftp_server(Path("b").resolve()) as b:
        assert fit([f"{a.url}/lake", f"{b.url}/lake"], k=2).metrics["rows"]["read"] == 500


@pytest.mark.parametrize(("status", "kind"), [(503, Unreachable), (403, InputError)])
def test_a_server_that_fails_is_not_a_missing_file(tmp_path, fit, status, kind):
    with http_server(tmp_path) as server:
        server.status = status
        with pytest.raises(InputError, match=f"cannot be reached.*{status}") as caught:
            fit(f"{server.url}/t.csv")
    assert type(caught.value) is kind


def test_http_has_no_folders_to_list_or_to_write_to(tmp_path, write, fit):
    table = write(blobs(300)[0], "lake/t.parquet")
    with http_server(tmp_path) as server:
        with pytest.raises(InputError, match="HTTP cannot list a folder"):
            fit(f"{server.url}/lake")
        with pytest.raises(InputError, match="Name another --out"):
            fit(table, out=f"{server.url}/out")


@pytest.mark.parametrize(
    "folder",
    [
        "ftp://127.0.0.1:2121/lake",
        "webhdfs://127.0.0.1:9870/lake",
        "abfs://container@account.dfs.core.windows.net/lake",
        "https://127.0.0.1:8443/lake",
        "s3a://bucket/lake",
    ],
)
def test_a_path_keeps_its_host_or_account(folder):
    file = pickle.loads(pickle.dumps(locate(folder) / "t.csv"))
    assert address(file) == f"{folder}/t.csv" and locate(address(file)) == file


@pytest.mark.parametrize("folder", ["my data", "my%20data"])
def test_a_file_url_is_unquoted_unless_the_name_has_the_percent_sign(tmp_path, write, fit, folder):
    write(blobs(300)[0], f"{folder}/t.parquet")
    for url in (f"file://{tmp_path}/my%20data", (tmp_path / folder).as_uri()):
        assert fit(url, k=2).metrics["rows"]["read"] == 300
