import base64
import datetime as dt
import json
import string
import sys
import zlib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyroaring import BitMap64

from clustering import InputError, run
from clustering.job.files import make_job
from clustering.stages import pipeline
from tests.inputs.lakes.reading import opened, our_rows, rows_of
from tests.reference import blobs

ID, NAME = "delta.columnMapping.id", "delta.columnMapping.physicalName"


def their_rows(path, predicate=None):
    return rows_of(DeltaTable(path).scan(predicate=predicate).read_all())


def accounts(start, stop):
    ids = np.arange(start, stop)
    x, y = blobs(len(ids), 2, seed=start)[0].T
    cities = np.array(["A/B %20 é", "Oslo", None])[ids % 3]
    return pa.table({"id": ids, "x": x, "y": y, "city": cities, "month": ids % 2})


def commit(version, *actions):
    Path("t/_delta_log").mkdir(parents=True, exist_ok=True)
    Path(f"t/_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def protocol(*features):
    both = dict.fromkeys(["readerFeatures", "writerFeatures"], features)
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **both}}


def column(name, kind, number=None):
    notes = {ID: number, NAME: f"col-{number}"} if number else {}
    return {"name": name, "type": kind, "nullable": True, "metadata": notes}


def struct(*fields):
    return {"type": "struct", "fields": fields}


def schema(*fields, mode="none"):
    keys = {"id": "t", "format": {"provider": "parquet", "options": {}}, "partitionColumns": []}
    keys["configuration"] = {"delta.columnMapping.mode": mode}
    return {"metaData": {**keys, "schemaString": json.dumps(struct(*fields))}}


def add(name, table, vector=None, **options):
    Path("t").mkdir(exist_ok=True)
    pq.write_table(table, f"t/{name}", **options)
    keys = {"path": name, "size": Path("t", name).stat().st_size, "partitionValues": {}}
    keys |= {"modificationTime": 0, "dataChange": True, "deletionVector": vector}
    return {"add": {**keys, "stats": json.dumps({"numRecords": len(table)})}}


def deletion_vector(deleted, inline):
    vector = (1681511377).to_bytes(4, "little") + BitMap64(deleted).serialize()
    keys = {"sizeInBytes": len(vector), "cardinality": len(deleted)}
    if inline:
        base85 = string.digits + string.ascii_uppercase + string.ascii_lowercase
        z85 = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
        letters = str.maketrans(base85 + "!#$%&()*+-;<=>?@^_`{|}~", z85)
        text = base64.b85encode(vector, pad=True).decode().translate(letters)
        return keys | {"storageType": "i", "pathOrInlineDv": text}
    file = Path("t/ab/deletion_vector_00000000-0000-0000-0000-000000000000.bin")
    file.parent.mkdir(parents=True)
    file.write_bytes(b"\1" + len(vector).to_bytes(4) + vector + zlib.crc32(vector).to_bytes(4))
    return keys | {"storageType": "u", "pathOrInlineDv": "ab" + "0" * 20, "offset": 1}


@pytest.mark.parametrize(
    ("name", "feature"),
    [
        ("table-with-dv-small", "value"),
        ("table_with_column_mapping", "Super Name"),
        ("delta-0.8.0-special-partition", "y"),
        ("simple_table_with_checkpoint", "version"),
    ],
)
def test_tables_that_spark_wrote_give_the_rows_of_deltalake(public_data, name, feature):
    path = public_data / "delta" / name
    assert our_rows(path, feature) == their_rows(path)


def test_overwrites_deletes_and_added_columns_give_the_rows_of_deltalake():
    path = "my lake é/t"
    write_deltalake(path, accounts(0, 30), partition_by=["city", "month"])
    write_deltalake(path, accounts(30, 90), mode="overwrite")
    DeltaTable(path).delete("id < 40")
    DeltaTable(path).create_checkpoint()
    wider = accounts(90, 99).append_column("age", pa.array(range(9)))
    write_deltalake(path, wider, mode="append", schema_mode="merge")
    assert our_rows(path) == their_rows(path) and len(their_rows(path)) == 59
    assert our_rows(path, where="AGE > 3 and month == 1") == their_rows(path, "id in (95, 97)")


@pytest.mark.parametrize("inline", [False, True])
def test_deletion_vectors_hide_their_rows_in_any_row_group(inline):
    deleted = [0, 7, *range(100, 200), *range(201, 500, 3), 499]
    table = pa.table({"id": range(500)})
    file = add("a.parquet", table, deletion_vector(deleted, inline), row_group_size=100)
    commit(0, protocol("deletionVectors"), schema(column("id", "long")), file)
    assert our_rows("t") == their_rows("t") and len(their_rows("t")) == 500 - len(deleted)
    assert our_rows("t", where="id > 310") == their_rows("t", "id > 310")


def test_a_damaged_deletion_vector_is_refused():
    file = add("a.parquet", pa.table({"id": range(9)}), deletion_vector([1], inline=False))
    commit(0, protocol("deletionVectors"), schema(column("id", "long")), file)
    [vector] = Path("t/ab").iterdir()
    vector.write_bytes(vector.read_bytes()[:-6] + b"\2\0" + vector.read_bytes()[-4:])
    with pytest.raises(InputError, match="a deletion vector is damaged"):
        opened("t")


@pytest.mark.parametrize("mode", ["name", "id"])
def test_column_mapping_follows_renames_at_any_depth(mode):
    def stored(number, kind):
        return pa.field(f"col-{number}", kind, metadata={"PARQUET:field_id": str(number)})

    inner = pa.struct([stored(5, pa.int64()), stored(6, pa.int64())])
    fields = [*(stored(i, pa.int64()) for i in (1, 2, 3)), stored(4, pa.list_(inner))]
    table = pa.table([[1, 2], [3, 4], [5, 6], [[(7, 8), None], None]], pa.schema(fields))
    items = struct(column("q", "long", 6), column("p", "long", 5))
    nested = column("nested", {"type": "array", "elementType": items, "containsNull": True}, 4)
    columns = column("x", "long", 1), column("id", "long", 2), column("again", "long", 7), nested
    commit(0, protocol("columnMapping"), schema(*columns, mode=mode), add("a.parquet", table))
    assert our_rows("t") == their_rows("t")
    assert our_rows("t", where="id == 3") == [
        {"x": 1, "id": 3, "again": None, "nested": [{"q": 8, "p": 7}, None]}
    ]


def test_widened_columns_have_their_new_types():
    old = {"id": pa.array([1], pa.int32()), "x": np.float32([0.1]), "at": [dt.date(2026, 1, 1)]}
    columns = column("id", "long"), column("x", "double"), column("at", "timestamp_ntz")
    features = protocol("typeWidening", "timestampNtz")
    commit(0, features, schema(*columns), add("a.parquet", pa.table(old)))
    widened = {"id": 1, "x": float(np.float32(0.1)), "at": dt.datetime(2026, 1, 1)}
    # deltalake lists such a table's files, but cannot scan them.
    assert our_rows("t", where="x > 0.1 and at < '2026-01-01 00:01'") == [widened]


@pytest.mark.parametrize("where", [None, "id > 0"])
def test_a_file_that_does_not_fit_the_schema_is_named(where):
    commit(0, protocol(), schema(column("id", "long")), add("a.parquet", pa.table({"id": ["x"]})))
    with pytest.raises(InputError, match=r"a\.parquet: this file does not fit"):
        our_rows("t", where=where)


def test_maps_keep_their_entries_when_their_structs_gain_a_field():
    values = pa.array(
        [[("k", {"p": i})] if i % 2 else None for i in range(5)],
        pa.map_(pa.string(), pa.struct({"p": pa.int64()})),
    )
    kind = {"type": "map", "keyType": "string", "valueContainsNull": True}
    kind["valueType"] = struct(column("p", "long"), column("q", "long"))
    file = add("a.parquet", pa.table({"id": range(5), "m": values}))
    commit(0, protocol(), schema(column("id", "long"), column("m", kind)), file)
    expected = [[("k", {"p": i, "q": None})] if i % 2 else None for i in range(5)]
    assert [row["m"] for row in our_rows("t")] == expected  # deltalake cannot scan this


def test_int96_times_are_the_tables_timestamps_in_utc():
    times = pa.array([dt.datetime(2026, 1, 1, 12), dt.datetime(9999, 12, 31)], pa.timestamp("us"))
    int96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    file = add("a.parquet", pa.table({"id": [0, 1], "at": times}), **int96)
    commit(0, protocol(), schema(column("id", "long"), column("at", "timestamp")), file)
    assert our_rows("t", where="at > '2026-01-01 13:00+01:00'") == [
        {"id": 1, "at": dt.datetime(9999, 12, 31, tzinfo=dt.UTC)}
    ]


@pytest.mark.parametrize("feature", ["rowsInReverse", "variantShredding", "catalogManaged"])
def test_a_feature_that_we_do_not_know_is_refused_by_name(feature):
    file = add("a.parquet", pa.table({"id": [1]}))
    commit(0, protocol(feature), schema(column("id", "long")), file)
    with pytest.raises(InputError, match=f"(?i)this Delta table .*{feature}"):
        opened("t")


def test_where_opens_no_file_that_the_log_rules_out():
    write_deltalake("t", accounts(0, 50), partition_by=["month"])
    gone = list(Path("t").glob("*/*.parquet"))
    write_deltalake("t", accounts(50, 100), mode="append")
    for file in {*gone, *Path("t").glob("month=0/*")}:
        file.unlink()
    assert opened("t", where="id >= 50 and month == 1").rows == 25
    with pytest.raises(InputError, match="this file is gone"):
        opened("t", where="id >= 49 and month == 1")
    with pytest.raises(InputError, match="no rows that pass"):
        opened("t", where="id > 99")


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (dt.datetime(2026, 1, 1, 0, 0, 0, 999), "'2026-01-01 00:00:00.000999'"),
        (Decimal("12345678901234567.891"), "12345678901234567.891"),
        (Decimal("19.99"), "19.99"),
        ("x" * 99, f"'{'x' * 99}'"),
        (np.float32(0.1), "0.1"),
        (True, "true"),
    ],
)
def test_rounded_statistics_lose_no_row(value, written):
    write_deltalake("t", pa.table({"id": [1], "v": pa.array([value])}))
    assert opened("t", where=f"v == {written}").rows == 1


def test_a_run_keeps_to_its_snapshot_and_its_job_file_repeats_it(fit, monkeypatch):
    write_deltalake("t", accounts(0, 200))
    scan = pipeline.scan

    def scan_after_a_commit(run):
        write_deltalake("t", accounts(200, 300), mode="overwrite")
        return scan(run)

    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "scan", scan_after_a_commit)
        first = fit("t", k=2, out="out")
    assert first.labels().id.tolist() == list(range(200))
    job = make_job({"out": "again"}, first.path / "job.yaml")
    assert job.data == (str(Path("t/_delta_log", f"{0:020}.json").resolve()),)
    assert run(job).labels().equals(first.labels())
    assert fit("t", k=2, out="out").metrics["rows"]["read"] == 100
    next(Path("t").glob("*.parquet")).touch()
    assert fit("t", k=2, out="out").unchanged
    with pytest.raises(InputError, match="two versions"):
        fit(["t", *job.data])


def test_a_table_on_s3_gives_the_rows_of_the_local_one(bucket):
    write_deltalake("t", accounts(0, 60), partition_by=["city"])
    DeltaTable("t").delete("id < 9")
    for file in Path("t").rglob("*.*"):
        (bucket / file.as_posix()).write_bytes(file.read_bytes())
    assert our_rows("s3://bucket/t/") == their_rows("t")


def test_without_the_extra_the_message_has_the_install_command(monkeypatch):
    write_deltalake("t", accounts(0, 9))
    monkeypatch.setitem(sys.modules, "deltalake", None)
    monkeypatch.delitem(sys.modules, "clustering.inputs.lakes.delta", raising=False)
    with pytest.raises(InputError, match=r"pip install 'clustering-flows\[delta\]'"):
        opened("t")
