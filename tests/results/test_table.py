import datetime as dt
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from clustering import InputError, Job, ScoreJob, run
from clustering.inputs.lakes.libraries import storage_options
from clustering.results.output import table as table_module
from clustering.results.output import table_files
from clustering.results.output.table import LabelTable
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

    for day, ids in enumerate([["a", "b"], [1, 2], [None, None]], 1):
        night(day, ids, "text")
    assert set(read("text")["customer_id"].to_pylist()) == {"a", "b", "1", "2", None}
    night(1, [1, 2], "numbers")
    night(2, [3.0, None], "numbers")
    with pytest.raises(InputError, match=r'published, but .* "customer_id" has a value'):
        night(3, [4.5, 5.0], "numbers")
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
