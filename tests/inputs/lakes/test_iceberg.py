import datetime as dt
import gzip
import json
import shutil
import zlib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg import manifest, types
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.table import StaticTable
from pyiceberg.transforms import DayTransform
from pyiceberg.typedef import Record
from pyroaring import BitMap64

from clustering import InputError, run
from clustering.inputs.lakes import iceberg_deletes
from clustering.job.files import make_job
from tests.inputs.lakes.reading import opened, our_rows, rows_of
from tests.reference import blobs

FOLDER = "db/t"


def accounts(start, stop):
    ids = np.arange(start, stop, dtype=np.int32)
    x, y = blobs(len(ids), 2, seed=start)[0].T
    times = [dt.datetime(2026, 1, 1, tzinfo=dt.UTC) + dt.timedelta(hours=int(i)) for i in ids]
    columns = {"id": ids, "x": x, "y": y.astype("f4"), "at": times}
    columns["city"] = np.array(["A/B %20 é", "Oslo", None])[ids % 3]
    columns["price"] = pa.array([Decimal(int(i)) / 4 for i in ids], pa.decimal128(9, 2))
    return pa.table(columns | {"home": [{"lat": 1.0, "lon": 2.0}] * len(ids)})


@pytest.fixture
def catalog(tmp_path):
    catalog = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=f"file://{tmp_path}")
    catalog.create_namespace("db")
    yield catalog
    catalog.close()


@pytest.fixture
def table(catalog):
    table = catalog.create_table("db.t", accounts(0, 3).schema)
    table.append(accounts(0, 60))
    return table


def their_rows(table, *row_filter):
    return rows_of(table.scan(*row_filter).to_arrow())


def with_delete_files(table, paths, **facts):
    """The table with delete files, as Spark or Flink commit them and pyiceberg cannot."""

    class Deletes(manifest.ManifestWriterV2):
        def content(self):
            return manifest.ManifestContent.DELETES

    snapshot, io, folder = table.current_snapshot(), table.io, f"{table.location()}/metadata"
    facts = {"content": manifest.DataFileContent.POSITION_DELETES, "partition": Record()} | facts
    files = [
        manifest.DataFile.from_args(
            file_path=str(Path(path).resolve()),
            file_format=manifest.FileFormat(path.partition(".")[2]),
            record_count=1,
            file_size_in_bytes=Path(path).stat().st_size,
            **facts,
        )
        for path in paths
    ]
    number, output = snapshot.snapshot_id, io.new_output(f"{folder}/deletes.avro")
    with Deletes(table.spec(), table.schema(), output, number, "null") as writer:
        for file in files:
            writer.add(manifest.ManifestEntry.from_args(snapshot_id=number, data_file=file))
    output = io.new_output(f"{folder}/list.avro")
    with manifest.write_manifest_list(2, output, number, None, 9, "null") as listing:
        listing.add_manifests([*snapshot.manifests(io), writer.to_manifest_file()])
    text = table.metadata.model_dump_json().replace(snapshot.manifest_list, output.location)
    Path(FOLDER, "metadata/v9.metadata.json").write_text(text)
    return StaticTable.from_metadata(f"{folder}/v9.metadata.json")


def write_deletes(name, path, deleted):
    if name.endswith(".parquet"):
        return pq.write_table(pa.table({"file_path": [path] * len(deleted), "pos": deleted}), name)
    vector = bytes.fromhex("d1d33964") + BitMap64(deleted).serialize()
    blob = len(vector).to_bytes(4) + vector + zlib.crc32(vector).to_bytes(4)
    about = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1}
    about |= {"offset": 4, "length": len(blob), "properties": {"referenced-data-file": path}}
    footer = json.dumps({"blobs": [about]}).encode()
    end = len(footer).to_bytes(4, "little") + bytes(4)
    Path(name).write_bytes(b"PFA1".join([b"", blob, footer + end, b""]))


def metadata_files():
    return sorted(Path(FOLDER, "metadata").glob("*.metadata.json"))


def test_overwrites_deletes_and_changed_columns_give_the_rows_of_pyiceberg(table):
    table.overwrite(accounts(60, 90), "id < 20")
    with table.update_spec() as spec:
        spec.add_identity("city").add_field("at", DayTransform())
    table.append(accounts(90, 120))
    table.delete("id = 100")
    with table.update_schema() as schema:
        schema.rename_column("x", "spend").rename_column("home.lat", "north").delete_column("price")
        schema.update_column("id", types.LongType()).update_column("y", types.DoubleType())
    with table.update_schema() as schema:
        schema.add_column("x", types.DoubleType()).add_column(("home", "height"), types.LongType())
    assert our_rows(FOLDER) == their_rows(table) and len(their_rows(table)) == 99
    assert our_rows(FOLDER, where="spend > 0 and id > 70 and city == 'Oslo'") == their_rows(
        table, "spend > 0 and id > 70 and city = 'Oslo'"
    )


def test_files_without_field_ids_are_read_by_the_name_mapping(table, tmp_path):
    pq.write_table(accounts(60, 70), "added.parquet")
    table.add_files([str(tmp_path / "added.parquet")])
    table.update_schema().rename_column("x", "spend").rename_column("home.lat", "north").commit()
    assert our_rows(FOLDER) == their_rows(table)
    table.transaction().remove_properties("schema.name-mapping.default").commit_transaction()
    with pytest.raises(InputError, match=r"added\.parquet: this file has no field ids"):
        opened(FOLDER)


def test_older_files_give_an_added_columns_default(table):
    metadata = json.loads(table.metadata.model_dump_json())
    tier = {"id": 99, "name": "tier", "type": "int", "required": False, "initial-default": 7}
    metadata["schemas"][0]["fields"].append(tier)
    file = Path(FOLDER, "metadata/v9.metadata.json").resolve()
    file.write_text(json.dumps(metadata))
    assert our_rows(FOLDER) == their_rows(StaticTable.from_metadata(str(file)))
    assert opened(FOLDER, where="tier == 7").rows == 60


@pytest.mark.parametrize("name", ["deletes.parquet", "bounded.parquet", "deletes.puffin"])
def test_position_deletes_and_deletion_vectors_hide_their_rows(table, name):
    [task] = table.scan().plan_files()
    table.append(accounts(60, 70))
    write_deletes(name, task.file.file_path, [0, 5, 59])
    ends = {2147483546: task.file.file_path.encode()} if name == "bounded.parquet" else {}
    theirs = their_rows(with_delete_files(table, [name], lower_bounds=ends, upper_bounds=ends))
    assert our_rows(FOLDER) == theirs and len(theirs) == 67


def test_each_deletion_vector_is_read_once_and_only_when_rows_are(table, monkeypatch):
    for start in range(60, 100, 10):
        table.append(accounts(start, start + 10))
    vectors = {f"{i}.puffin": t.file.file_path for i, t in enumerate(table.scan().plan_files())}
    for name, path in vectors.items():
        write_deletes(name, path, [1])
    theirs, read = their_rows(with_delete_files(table, vectors)), []
    parse = iceberg_deletes.PuffinFile
    monkeypatch.setattr(iceberg_deletes, "PuffinFile", lambda b: read.append(b) or parse(b))
    with pytest.raises(InputError, match="no rows that pass"):
        opened(FOLDER, where="id > 100")
    assert not read
    assert our_rows(FOLDER) == theirs and (len(theirs), len(read)) == (95, 5)


def test_equality_deletes_are_refused_by_name(table):
    pq.write_table(pa.table({"id": [1]}), "deletes.parquet")
    equality = manifest.DataFileContent.EQUALITY_DELETES
    with_delete_files(table, ["deletes.parquet"], content=equality, equality_ids=[1])
    with pytest.raises(InputError, match="this Iceberg table uses equality deletes"):
        opened(FOLDER)


@pytest.mark.parametrize("where", ["id >= 60", "price > 14.75", "at > '2026-01-03 11:00'"])
def test_where_opens_no_file_that_the_manifests_rule_out(table, where):
    [old] = Path(FOLDER).glob("data/*")
    table.append(accounts(60, 70))
    old.unlink()
    assert opened(FOLDER, where=where).rows == 10


def test_a_job_file_repeats_the_snapshot_of_its_run(table, fit):
    first = fit(FOLDER, k=2, out="out")
    assert fit(FOLDER, k=2, out="out").unchanged
    table.append(accounts(60, 70))
    assert fit(FOLDER, k=2, out="out").metrics["rows"]["read"] == 70
    again = run(make_job({"out": "again"}, first.path / "job.yaml"))
    assert again.labels().equals(first.labels())


def test_a_folder_that_does_not_tell_its_current_version_is_refused(table, catalog):
    current = Path(table.metadata_location.removeprefix("file://"))
    rival = shutil.copy(current, current.with_name("00001-lost.metadata.json"))
    with pytest.raises(InputError, match="only its catalog knows"):
        opened(FOLDER)
    current.with_name("version-hint.text").write_text(current.name)
    assert opened(FOLDER).rows == 60
    rival.unlink(), current.with_name("version-hint.text").unlink()
    catalog.drop_table("db.t")
    catalog.create_table("db.t", accounts(0, 3).schema)
    with pytest.raises(InputError, match="only its catalog knows"):
        opened(FOLDER)


@pytest.mark.parametrize("hint", ["1", "2", "7", "", None])
@pytest.mark.parametrize("newest", ["metadata.json", "gz.metadata.json", "metadata.json.gz"])
def test_the_newest_version_is_read_whatever_the_hint_and_its_compression(table, hint, newest):
    table.append(accounts(60, 70))
    first, second, third = metadata_files()
    under_way = "12345678-9abc-4def-8123-456789abcdef.metadata.json"
    shutil.copy(second, second.with_name(under_way))
    first.rename(first.with_name("v1.metadata.json"))
    second.rename(first.with_name("v2.metadata.json"))
    file = third.rename(third.with_name(f"v3.{newest}"))
    if "gz" in newest:
        file.write_bytes(gzip.compress(file.read_bytes()))
    if hint is not None:
        file.with_name("version-hint.text").write_text(hint)
    assert opened(FOLDER).rows == opened(str(file)).rows == 70


def test_a_dropped_table_is_not_read_in_place_of_its_successor(table, catalog):
    table.append(accounts(60, 70))
    table.append(accounts(70, 80))
    dropped, hint = metadata_files(), Path(FOLDER, "metadata/version-hint.text")
    catalog.drop_table("db.t")
    successor = catalog.create_table("db.t", accounts(0, 3).schema)
    [cleaned_up] = set(metadata_files()) - set(dropped)
    successor.append(accounts(0, 5))
    cleaned_up.unlink()
    for text in ("", dropped[-1].name):
        hint.write_text(text)
        with pytest.raises(InputError, match="only its catalog knows"):
            opened(FOLDER)
    hint.write_text(Path(successor.metadata_location).name)
    successor.append(accounts(5, 9))
    assert opened(FOLDER).rows == 9


def test_a_half_written_metadata_file_matters_only_if_it_is_the_newest(table):
    Path(FOLDER, "metadata/00000-lost.metadata.json").write_text("{")
    assert opened(FOLDER).rows == 60
    Path(FOLDER, "metadata/00002-lost.metadata.json").write_text("{")
    with pytest.raises(InputError, match="this Iceberg table cannot be read"):
        opened(FOLDER)


def test_a_table_that_was_moved_to_s3_is_read_there(table, bucket):
    theirs = their_rows(table)
    bucket.fs.put(FOLDER, "bucket/t", recursive=True)
    shutil.rmtree(FOLDER)
    assert our_rows("s3://bucket/t") == theirs
