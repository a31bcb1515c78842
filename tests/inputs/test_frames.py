"""Jobs whose `data` is a data frame or an Arrow stream."""

import datetime as dt
import errno
from pathlib import Path
from unittest.mock import Mock

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import yaml
from pydantic import ValidationError

from clustering import InputError, Job, ScoreJob, run
from clustering.inputs import frames
from clustering.results.output.folder import Draft
from clustering.results.output.pointer import Overtaken
from tests.processes import assert_same_bits

ROWS = 600


@pytest.fixture
def frame():
    """Two groups, which the sign of x tells apart."""
    random = np.random.default_rng(0)
    side = random.choice([-10, 10], ROWS)
    x, y = side + random.normal(size=(2, ROWS))
    return pd.DataFrame({"x": x, "y": y, "plan": pd.Categorical(np.where(side > 0, "a", "b"))})


def assert_follows_x(frame, clusters):
    assert len(set(zip(frame["x"] > 0, clusters, strict=True))) == len(set(clusters)) == 2


def stream(frame, rows=70):
    return pa.table(frame).to_reader(rows)


FORMS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "stream": stream,
    "duckdb": lambda frame: duckdb.connect().from_df(frame),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_frame_gives_the_result_of_its_file(frame, fit, form):
    frame.to_parquet("table.parquet")
    keys = {"k": 2, "features": ["x", "y", "plan"], "scratch": "scratch"}
    ours, theirs = fit(form(frame), **keys), fit(**keys)
    columns = ["row", "cluster", "distance", "source_row"]
    pd.testing.assert_frame_equal(ours.labels()[columns], theirs.labels()[columns])
    scored = run(ScoreJob(fitted=ours, data=form(frame[::-1].reset_index(drop=True)), out="scores"))
    assert list(scored.labels().cluster) == list(theirs.labels().cluster[::-1])
    assert not list(Path("scratch").iterdir())


INDEXES = {
    "filtered": lambda frame: frame[frame.index % 3 > 0],
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "repeated": lambda frame: frame.set_axis(frame.index % 7),
    "named": lambda frame: frame.set_axis(pd.Index(frame.index[::-1] * 3, name="customer")),
    "levels": lambda frame: frame.set_index(["plan", frame.index % 400]),
    "mixed": lambda frame: frame.set_axis([n if n % 2 else f"n{n}" for n in frame.index]),
    "days": lambda frame: frame.set_axis(pd.date_range("2026", periods=ROWS, tz="UTC", name="row")),
}


@pytest.mark.parametrize("indexed", INDEXES.values(), ids=INDEXES)
def test_labels_line_up_with_the_index(frame, fit, indexed):
    frame = indexed(frame.assign(order_id=frame.index))
    result = fit(frame, k=2)
    assert result.metrics["features"] == ["x", "y"]
    pd.testing.assert_index_equal((labels := result.labels()).index, frame.index)
    assert list(labels.reset_index(allow_duplicates=True).order_id) == list(frame.order_id)
    assert_follows_x(frame, frame.assign(segment=labels.cluster).segment)

    scored = run(ScoreJob(fitted=result, data=frame, where="order_id >= 250", out="scores"))
    frame["segment"], passes = scored.labels().cluster, (frame.order_id >= 250).to_numpy()
    assert list(frame.segment.notna()) == list(passes)
    assert list(frame.segment[passes]) == list(labels.cluster[passes])


def test_a_named_index_is_a_stored_key(frame, fit):
    result = fit(INDEXES["named"](frame), k=2)
    stored = pd.read_parquet(result.path / "kmeans/labels")
    assert list(stored.customer) == list(result.labels().reset_index().customer)


def test_many_files_keep_their_order_however_the_stream_is_cut(frame, fit, monkeypatch):
    monkeypatch.setattr(frames, "_GROUP_BYTES", 1000)
    monkeypatch.setattr(frames, "_FILE_GROUPS", 2)
    result = fit(stream(frame, 7), k=2)
    assert list(result.labels().source_row) == list(range(ROWS))
    assert_follows_x(frame, result.labels().cluster)
    assert_same_bits(result, fit(stream(frame, 500), k=2))
    frame.loc[555, "x"] = np.nan
    with pytest.raises(InputError, match="<frame>, row 556"):
        fit(frame, k=2, missing="error")


def test_the_same_rows_are_unchanged_and_get_the_new_index(frame, fit):
    first = fit(frame, k=2, out="out")
    again = fit(frame.set_axis(frame.index + 5), k=2, out="out")
    assert again.unchanged and again.path == first.path and again.labels().index[0] == 5
    job = Job(data=frame, k=2, restarts=3, out="out")
    frame.loc[ROWS - 1, "y"] += 1e-9
    assert not run(job).unchanged


def test_a_lost_race_does_not_read_the_stream_again(frame, fit, monkeypatch):
    losses, publish = [Overtaken("lost")], Draft.publish

    def lose_once(*arguments, **options):
        if losses:
            raise losses.pop()
        return publish(*arguments, **options)

    monkeypatch.setattr(Draft, "publish", lose_once)
    rows = stream(frame)
    assert len(fit(rows, k=2).labels()) == ROWS and not losses
    with pytest.raises(InputError, match="only once"):
        fit(rows, k=2)


def test_each_day_of_a_range_reads_the_one_stream(frame, fit):
    frame["day"] = [dt.date(2026, 3, 1 + (row >= 400)) for row in range(ROWS)]
    last = fit(stream(frame), k=2, date="2026-03-01..2026-03-02", where="day == '{date}'")
    assert list(last.labels().source_row) == list(range(400, ROWS))


def test_a_stream_that_breaks_publishes_nothing(frame, fit):
    def batches():
        yield from stream(frame)
        raise ConnectionError("the server went away")

    with pytest.raises(InputError, match="the server went away"):
        fit(pa.RecordBatchReader.from_batches(stream(frame).schema, batches()), k=2, out="out")
    assert not Path("out").exists()


def test_a_full_scratch_disk_is_named(frame, fit, monkeypatch):
    full = Mock(side_effect=OSError(errno.ENOSPC, "No space left on device"))
    monkeypatch.setattr(frames.pq.ParquetWriter, "write_table", full)
    with pytest.raises(InputError, match=r"no room .* another --scratch"):
        fit(frame)


def test_any_column_of_pandas_is_taken_under_any_name(frame, fit):
    odd = {
        0: frame.x,
        ("y", "mean"): frame.y.astype(object),
        "sparse": pd.arrays.SparseArray(frame.y),
        "mixed": [1, "two", None] * (ROWS // 3),
        "band": pd.cut(frame.x, [-99, 0, 99]),
        "month": pd.period_range("2026-01", periods=ROWS, freq="M"),
        "things": [{}, object()] * (ROWS // 2),
    }
    result = fit(pd.DataFrame(odd), k=2, keep=["mixed", "band", "month"])
    assert result.metrics["features"] == ["0", "('y', 'mean')", "sparse"]
    labels = result.labels()
    assert list(labels.mixed[:3].fillna("gap")) == ["1", "two", "gap"]
    assert (set(labels.band), labels.month[0]) == ({"(-99, 0]", "(0, 99]"}, "2026-01")


def test_polars_categories_are_taken_within_lists_too(frame, fit):
    tags = pl.Series([["new", "app"]] * ROWS, dtype=pl.List(pl.Categorical))
    labels = fit(pl.from_pandas(frame).with_columns(tags=tags), k=2, keep="tags").labels()
    assert list(labels.tags[ROWS - 1]) == ["new", "app"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.DataFrame({"x": []}), "no rows"),
        (pl.DataFrame({"x": []}), "no rows"),
        (pd.DataFrame(index=[1, 2]), "no columns"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), 'two columns are called "1"'),
        (pd.Series([1.0, 2.0]), "as a table"),
        (pa.table({"age": [pa.MonthDayNano([1, 2, 3])]}), 'no type for "age"'),
    ],
)
def test_a_frame_that_is_no_table_is_explained(fit, data, words):
    with pytest.raises(InputError, match=words):
        fit(data)


def test_data_is_paths_or_one_frame(frame):
    for data in ([frame, frame], [frame, "table.parquet"], np.ones((3, 2))):
        with pytest.raises(ValidationError, match="one data frame"):
            Job(data=data)
    assert Job(data=frame) != Job(data=frame[:5])


def test_a_stored_job_repeats_all_but_the_rows(frame, fit, command):
    first = fit(frame, k=2, seed=4)
    stored = first.path / "job.yaml"
    refused = command("run --no-prefect", stored)
    assert refused.status == 2 and "whose rows were not stored" in refused.err
    assert "job.yaml --data FILE" in (first.path / "report.html").read_text()
    keys = yaml.safe_load(stored.read_text()) | {"data": frame, "out": "again"}
    assert_same_bits(first, run(Job(**keys)))
    frame.to_parquet("table.parquet")
    assert command("run --no-prefect", stored, "--data", "table.parquet").status == 0


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ann:s3cret@127.0.0.1/shop",
        "mysql+pymysql://ann:s3cret@127.0.0.1/shop",
        "jdbc:sqlserver://127.0.0.1;password=s3cret",
        "host=127.0.0.1 password=s3cret",
        "sqlite:///shop.db",
    ],
)
def test_a_database_url_points_to_the_docs_and_is_not_repeated(command, url):
    with pytest.raises(ValidationError, match="ADBC") as caught:
        Job(data=url)
    said = command("run --no-prefect --data", url).err
    assert "ADBC" in said and "s3cret" not in f"{said}{caught.value}"
