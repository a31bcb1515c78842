import datetime as dt
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from deltalake import DeltaTable, write_deltalake

from clustering import InputError, Job, ScoreJob, run
from clustering.inputs.lakes.libraries import storage_options
from clustering.results.output import table as table_module
from clustering.results.output import table_files
from clustering.results.output.pointer import latest_run
from clustering.results.output.table import LabelTable
from clustering.stages import pipeline
from clustering.storage import locate
from tests.reference import blobs

ROWS = blobs(300, k=3)[0]


@pytest.fixture
def score(write, fit):
    """Score the first `rows` customers on a day of March."""
    model = fit(write(ROWS, customer_id=np.arange(300)), k=3).path

    def score(day, rows=300, **keys):
        if not Path(data := f"{day}-{rows}.parquet").exists():
            write(ROWS[:rows], data, customer_id=np.arange(rows))
        usual = {"data": data, "out": "scores", "table": "labels", "date": f"2026-03-{day:02}"}
        return run(ScoreJob(fitted=model, **usual | keys))

    return score


@pytest.fixture(params=["local", "s3"])
def place(request):
    if request.param == "s3":
        return f"{request.getfixturevalue('bucket')}labels"
    return str(Path("my 100% labels").resolve())


def opened(place="labels", version=None):
    return DeltaTable(place, version, storage_options(locate(place)))


def read(place="labels", version=None):
    return pa.table(opened(place, version).scan())


def days(place="labels", version=None):
    """Each day of the month in the table, with its run and its number of rows."""
    counts = read(place, version).group_by(["date", "run"]).aggregate([([], "count_all")])
    return sorted((r["date"].day, r["run"], r["count_all"]) for r in counts.to_pylist())


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_a_rerun_replaces_its_day_and_a_backfill_adds_one_each_in_one_commit(score, place):
    first, again, backfill = (
        score(day, rows, table=place).path.name for day, rows in [(5, 300), (5, 200), (2, 100)]
    )
    assert [days(place, version) for version in range(opened(place).version() + 1)] == [
        [],
        [(5, first, 300)],
        [(5, again, 200)],
        [(2, backfill, 100), (5, again, 200)],
    ]


def test_the_table_holds_every_models_labels_with_their_names(write, fit, monkeypatch):
    monkeypatch.setattr(table_files, "_GROUPS_A_FILE", 1)
    rows = blobs(150_000, k=3)[0]
    rows[7, 0] = np.nan
    keys = {"model": "kmeans,gmm", "covariance": "diag", "missing": "drop", "restarts": 1}
    result = fit(write(rows, group_rows=50_000), k=3, table="labels", date="2026-03-05", **keys)
    assert len(opened().file_uris()) > 2
    held = read().to_pandas()
    for name, model in result.models.items():
        labels = result.labels(name)
        own = held[held.model == name].sort_values("row", ignore_index=True)
        assert own[labels.columns].astype(labels.dtypes).equals(labels)
        names = dict(zip(model.ids, model.names, strict=True))
        assert own.segment.fillna("").tolist() == labels.cluster.map(names).fillna("").tolist()
    assert set(held.date) == {dt.date(2026, 3, 5)}


def test_the_same_command_completes_a_commit_that_failed(score, place, monkeypatch):
    before = score(5, table=place).path.name
    with monkeypatch.context() as patch:
        patch.setattr(DeltaTable, "create_write_transaction", lambda *_, **__: 1 / 0)
        with pytest.raises(OSError, match=r"the run is published.*--date 2026-03-05"):
            score(5, 200, table=place)
    assert days(place) == [(5, before, 300)]
    completed = score(5, 200, table=place)
    assert completed.unchanged
    assert days(place) == [(5, completed.path.name, 200)]
    score(5, 200, table=place)
    assert opened(place).version() == 2


def test_the_same_data_on_another_date_are_another_day(score):
    first, second = score(5), score(6, data="5-300.parquet")
    assert days() == [(5, first.path.name, 300), (6, second.path.name, 300)]
    assert second.metrics["date"] == "2026-03-06"


@pytest.mark.parametrize("day", [5, 6])
def test_a_commit_that_loses_a_race_is_planned_again(score, place, monkeypatch, day):
    commit, rival = DeltaTable.create_write_transaction, []

    def overtaken(*args, **keys):
        monkeypatch.setattr(DeltaTable, "create_write_transaction", commit)
        rival.append((day, score(day, 100, table=place, out="other").path.name, 100))
        commit(*args, **keys)

    monkeypatch.setattr(DeltaTable, "create_write_transaction", overtaken)
    ours = (5, score(5, table=place).path.name, 300)
    assert days(place) == ([ours] if day == 5 else [ours, *rival])


def test_many_days_make_and_fill_one_table_at_once(score):
    runs = [score(day, table=None) for day in range(1, 6)]
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(LabelTable("labels").replace_day, runs))
    assert days() == [(day, each.path.name, 300) for day, each in enumerate(runs, 1)]
    assert opened().version() == 5


def test_a_slow_run_leaves_the_day_to_its_successor(score, monkeypatch):
    slow, successor = score(5, table=None), score(5, 200, table=None)

    def overtaken(*args):
        monkeypatch.setattr(table_module, "write_day", table_files.write_day)
        LabelTable("labels").replace_day(successor)
        return table_files.write_day(*args)

    monkeypatch.setattr(table_module, "write_day", overtaken)
    LabelTable("labels").replace_day(slow)
    assert days() == [(5, successor.path.name, 200)]


def test_a_run_that_has_lost_labels_is_not_committed(score):
    whole, partial = score(5), score(5, 200, table=None)
    (part,) = (partial.path / "kmeans/labels").iterdir()
    part.write_bytes(next((score(6, 10, table=None).path / "kmeans/labels").iterdir()).read_bytes())
    before = contents("labels")
    with pytest.raises(InputError, match="labels are missing"):
        LabelTable("labels").replace_day(partial)
    assert contents("labels") == before
    assert days() == [(5, whole.path.name, 300)]


@pytest.mark.parametrize(
    ("held", "message"),
    [
        ("files", "something other than a table of labels"),
        ("a table", "something other than a table of labels"),
        ("a broken log", "cannot be read"),
        ("other ids", 'has the column "customer_id"'),
        ("another type", "is int64 in the table, and string in this run"),
        ("append only", "delta.appendOnly"),
    ],
)
def test_a_table_that_holds_anything_else_is_refused_untouched(score, write, held, message):
    keys = {}
    if held == "files":
        write(ROWS, "labels/part.parquet")
    elif held == "a table":
        sales = pa.table({"date": [dt.date(2026, 3, 5)], "customer_id": [1]})
        write_deltalake("labels", sales, partition_by="date")
    else:
        score(4, out="earlier")
    if held == "a broken log":
        Path(f"labels/_delta_log/{1:020}.json").write_text("{")
    elif held == "other ids":
        keys = {"data": write(ROWS, order_id=np.arange(300)), "keep": "order_id"}
    elif held == "another type":
        keys = {"data": write(ROWS, customer_id=[f"c{i}" for i in range(300)])}
    elif held == "append only":
        opened().alter.set_table_properties({"delta.appendOnly": "true"})
    before = contents("labels")
    with pytest.raises(InputError, match=f"labels: .*{message}"):
        score(5, **keys)
    assert contents("labels") == before
    assert not Path("scores").exists()


def test_the_table_cannot_lie_within_the_data_and_needs_its_extra(score, write, monkeypatch):
    write(ROWS, "lake/part.parquet")
    with pytest.raises(InputError, match="would read this as data"):
        score(5, data="lake", table="lake/labels")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"clustering-flows\[delta\]"):
        score(5)


def test_a_days_ids_are_converted_to_the_tables_type_only_if_they_stay_exact(score, write):
    def night(day, ids, table):
        score(day, data=write(ROWS[:2], customer_id=ids), table=table)

    for day, ids in enumerate([["a", "b"], [1, 2], [None, None], [400123456789.0, None]], 1):
        night(day, ids, "text")
    assert set(read("text")["customer_id"].to_pylist()) == {
        "a",
        "b",
        "1",
        "2",
        "400123456789",
        None,
    }
    night(1, [1, 2], "numbers")
    night(2, [3.0, None], "numbers")
    before = latest_run(Path("scores"))
    for ids, table in [([4.5, 5.0], "numbers"), ([1e20, 5.0], "text")]:
        with pytest.raises(InputError, match=f'{table}: column "customer_id" has a value'):
            night(3, ids, table)
    assert latest_run(Path("scores")) == before
    assert set(read("numbers")["customer_id"].to_pylist()) == {1, 2, 3, None}


def test_a_change_of_model_adds_its_columns_and_leaves_the_others_empty(write):
    write(ROWS, customer_id=np.arange(300))
    for day, model in enumerate(["kmeans", "gmm", "kmeans"], 1):
        keys = {"model": model, "date": f"2026-03-0{day}", "table": "labels"}
        run(Job(data="table.parquet", k=3, restarts=1, **keys))
    assert read().to_pandas().groupby("date").probability.count().tolist() == [0, 300, 0]


def test_kept_columns_keep_their_names_and_values(write, fit):
    moment = dt.datetime(2026, 3, 5, 1, 2, 3, 4)
    kept = {
        "date": (pa.timestamp("ns"), moment),
        "Segment": (pa.dictionary(pa.int8(), pa.string()), "retail"),
        "seen at": (pa.timestamp("us", "Asia/Tokyo"), moment.replace(tzinfo=dt.UTC)),
        "hash": (pa.uint64(), 2**64 - 1),
        "small": (pa.uint8(), 255),
        "price": (pa.decimal128(5, 2), Decimal("1.25")),
        "tags": (pa.large_list(pa.large_string()), ["a"]),
        "Cluster": (pa.binary(2), b"ab"),
    }
    write(ROWS, **{name: pa.array([value] * 300, kind) for name, (kind, value) in kept.items()})
    for keep in (["date", "Segment"], list(kept), list(kept)):  # made, widened and refilled
        result = fit(k=3, features=["x0", "x1"], keep=keep, table="labels", date="2026-03-05")
    row = read().to_pylist()[0]
    row["Cluster"] = row["input_Cluster"]
    assert {name: row[name] for name in kept} == {name: value for name, (_, value) in kept.items()}
    assert row["clustering_date"] == dt.date(2026, 3, 5)
    assert row["clustering_segment"] in result.models["kmeans"].names


def assert_every_reader_filters_rightly(place):
    dataset, whole = opened(place).to_pyarrow_dataset(), pl.from_arrow(read(place))
    duck = duckdb.connect().register("labels", dataset)
    for name in whole.columns:
        value = whole[name].drop_nulls()[0]
        equal = (pc.field(name) == value, pl.col(name) == value, "= ?", [value])
        null = (pc.field(name).is_null(), pl.col(name).is_null(), "IS NULL", [])
        for in_arrow, in_polars, in_sql, values in (equal, null):
            counts = [
                len(dataset.to_table(filter=in_arrow)),
                len(pl.scan_delta(place).filter(in_polars).collect()),
                len(pl.scan_pyarrow_dataset(dataset).filter(in_polars).collect()),
                len(duck.execute(f'FROM labels WHERE "{name}" {in_sql}', values).fetchall()),
            ]
            assert counts == [len(whole.filter(in_polars))] * 4, (name, in_sql)


def test_filters_are_right_in_every_reader_also_after_columns_were_added(score, write):
    rows = ROWS.copy()
    rows[7, 0] = np.nan
    score(1)
    assert_every_reader_filters_rightly("labels")
    more = {"rate": [0.5, np.nan, np.inf] * 100, "note": ["z" * 100, None, "a"] * 100}
    data = write(rows, "more.parquet", customer_id=np.arange(300), **more)
    score(2, data=data, keep=["customer_id", *more], missing="drop")
    assert_every_reader_filters_rightly("labels")
    opened().optimize.compact()
    opened().create_checkpoint()
    assert_every_reader_filters_rightly("labels")


def test_the_next_run_makes_filters_right_on_the_days_of_an_earlier_release(score):
    shutil.copytree(Path(__file__).parent / "samples/format-2-nightly/labels", "labels")
    score(5)
    assert [(day, rows) for day, _, rows in days()] == [(3, 120), (4, 120), (5, 300)]
    assert_every_reader_filters_rightly("labels")


def test_a_text_files_keys_are_stored_as_written_or_refused(score):
    def night(day, ids, table, **keys):
        columns = {f"x{j}": x[:2] for j, x in enumerate(ROWS.T)}
        pl.DataFrame(columns | {"customer_id": ids}).write_csv("day.csv")
        score(day, data="day.csv", table=table, **keys)

    ids = [["1.10", "1.1"], ["3.0", "40012345678.5"], ["7", "8"]]
    for day, own in enumerate(ids, 1):
        night(day, own, "text")
    assert sorted(read("text")["customer_id"].to_pylist()) == sorted(np.ravel(ids))
    night(1, ["1.5", "2.5"], "floats")
    with pytest.raises(InputError, match=r"is double in the table, and string .* --describe"):
        night(2, ["1.10", "1.1"], "floats")
    night(2, ["1.10", "1.25"], "floats", describe="customer_id")
    assert sorted(read("floats")["customer_id"].to_pylist()) == [1.1, 1.25, 1.5, 2.5]


@pytest.mark.parametrize("odd_day", [1, 2])
def test_a_day_with_more_kept_columns_blocks_no_later_day(score, write, odd_day):
    odd = write(
        ROWS, "odd.parquet", customer_id=range(300), order_id=range(300), segment=["a"] * 300
    )
    for day in (1, 2, 3):
        keys = (
            {"data": odd, "keep": ["customer_id", "order_id", "segment"]} if day == odd_day else {}
        )
        warnings = score(day, **keys).metrics["warnings"]
    held = read().to_pandas().groupby("date").count()
    assert held.customer_id.tolist() == [300] * 3
    assert held.order_id.tolist() == [300 * (day == odd_day) for day in (1, 2, 3)]
    assert any("lacks order_id" in warning for warning in warnings) == (odd_day == 1)


def amend_log(**action):
    """Commit an action as another engine would, whatever deltalake can write."""
    Path(f"labels/_delta_log/{opened().version() + 1:020}.json").write_text(json.dumps(action))


def amend_column(name, **changes):
    lines = Path(f"labels/_delta_log/{0:020}.json").read_text().splitlines()
    (metadata,) = (action["metaData"] for action in map(json.loads, lines) if "metaData" in action)
    schema = json.loads(metadata["schemaString"])
    next(field for field in schema["fields"] if field["name"] == name).update(changes)
    amend_log(metaData=metadata | {"schemaString": json.dumps(schema)})


@pytest.mark.parametrize("column", ["customer_id", "cluster", "segment"])
def test_a_column_that_is_not_null_takes_every_day_that_has_no_null(score, write, column):
    score(1)
    amend_column(column, nullable=False)
    whole, rows = score(2), ROWS.copy()
    rows[0, 0] = np.nan
    data = write(rows, "gaps.parquet", customer_id=[None, *range(299)])
    with pytest.raises(InputError, match=f'labels: column "{column}" is NOT NULL'):
        score(3, data=data, missing="drop")
    assert latest_run(Path("scores")).name == whole.path.name
    assert len(read()) == opened().to_pyarrow_dataset().to_table().num_rows == 600


@pytest.fixture
def refused_at_once(score, write, monkeypatch):
    """Assert that a job is refused before it labels a row, and writes nothing."""
    write(ROWS, "5-300.parquet", customer_id=np.arange(300))

    def refused_at_once(message, **keys):
        monkeypatch.setattr(pipeline, "label", lambda *_: pytest.fail("the run has started"))
        before = contents(".")
        with pytest.raises(InputError, match=message):
            score(5, **keys)
        assert contents(".") == before

    return refused_at_once


@pytest.mark.parametrize(
    "feature", ["rowTracking", "typeWidening", "identityColumns", "invariants"]
)
def test_a_table_with_a_feature_that_we_cannot_honour_is_refused_at_once(
    score, refused_at_once, feature
):
    score(1)
    if feature == "invariants":
        rule = json.dumps({"expression": {"expression": "cluster < 2"}})
        amend_column("cluster", metadata={"clustering.role": "result", "delta.invariants": rule})
    elif feature == "identityColumns":
        amend_log(protocol={"minReaderVersion": 1, "minWriterVersion": 6})
    else:
        features = {
            "readerFeatures": [feature] * (feature == "typeWidening"),
            "writerFeatures": [feature, "domainMetadata"],
        }
        amend_log(protocol={"minReaderVersion": 3, "minWriterVersion": 7} | features)
    refused_at_once(f"labels: .*{feature}")


def test_a_day_that_lacks_a_column_that_is_not_null_is_refused_at_once(score, refused_at_once):
    score(1, keep=["customer_id", "x0"])
    amend_column("x0", nullable=False)
    refused_at_once('column "x0" is NOT NULL')


def test_a_path_that_delta_misreads_is_refused_at_once(refused_at_once, bucket):
    Path("link").symlink_to("a%20b")
    on_s3 = [f"{bucket}{name}" for name in ("a#b", "a?b", "a%20b", "a//b", "a/../b")]
    for place in ["a%20b", "a\\b", "link/labels", *on_s3]:
        refused_at_once("Delta cannot find a table whose path holds", table=place)
    assert not bucket.fs.find("bucket")


def test_a_kept_type_that_delta_lacks_is_refused_at_once(refused_at_once, write):
    write(ROWS, "odd.parquet", pair=[{"x": 1, "X": 2}] * 300, wait=[dt.timedelta(1)] * 300)
    for name in ("pair", "wait"):
        refused_at_once(f'"{name}" holds .* Delta has no type', data="odd.parquet", keep=name)


def test_a_local_path_with_a_hash_and_a_list_that_is_always_empty_work(score, write):
    data = write(ROWS, "empty.parquet", tags=[[]] * 300)
    for day in (1, 2):
        score(day, data=data, keep="tags", table="a#b")
    assert read("a#b")["tags"].to_pylist() == [[]] * 600
