"""Columns as people have them: what each is taken for, and the numbers that it gives."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clustering import InputError, Job, ScoreJob, run
from clustering.columns.names import named_as_id
from clustering.stages.inspect import inspect
from clustering.stages.scan import open_source
from clustering.stages.workspace import Workspace
from tests.reference import blobs

NAN, BOTH = np.nan, ["other", "x"]
each_format = pytest.mark.parametrize("name", ["table.parquet", "table.csv"])


def scanned(values, name="table.parquet", column="x", **keys):
    """The features (n, d) that one column gives, or why it is skipped; and the warnings."""
    table = pa.table({"other": np.arange(len(values)) ** 2 + 0.25, column: values})
    if name.endswith("csv"):
        table.to_pandas().to_csv(name, index=False)
    else:
        pq.write_table(table, name)
    job = Job(data=name, **keys)
    with Workspace(job) as space:
        source = open_source(job, [Path(job.data[0])], {}, space)
        if column in source.columns.skipped:
            return source.columns.skipped[column], space.warnings
        [batch] = source.table.spans(1)[0].read(source.decoder.reads)
        return np.transpose(source.decoder.decode(batch).plain[1:]), space.warnings


@each_format
@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["$1,234.50", "-$3", "$-4", "($5.00)", "$ (6)"], [1234.5, -3, -4, -5, -6]),
        (["$1,234", "7", " $ -   ", "n/a", None], [1234, 7, 0, NAN, NAN]),
        (
            ["1.234,50 €", "\u22123 €", "12\u00a0000,1\u00a0€", "5,5- €"],
            [1234.5, -3, 12000.1, -5.5],
        ),
        (["CHF 1'200.5", "CHF 3"], [1200.5, 3]),
        (["51.36%", "0", "-2 %", "(1.5%)"], [51.36, 0, -2, -1.5]),
        (["70 kg", "81.5 kg", "1e-2kg"], [70, 81.5, 0.01]),
        (["42 m2", "22 m2"], [42, 22]),
        (["420 sq ft", "1.5 sq ft"], [420, 1.5]),
        (["7 years", "1 year", "2 years"], [7, 1, 2]),
        (["1.654,- €", "-12,- €", "3,5 €"], [1654, -12, 3.5]),
        (["26:00:01", "0:33:00"], [93601, 1980]),
        (["1 day, 0:00:01", "NaT", "0:33:00"], [86401, NAN, 1980]),
        (["[np.float64(1.5), np.int64(-2)]"] * 2, [[1.5, -2]] * 2),
        (["-3.5°C", "20°C"], [-3.5, 20]),
        (["(1,200.50)", "(3)", "4"], [-1200.5, -3, 4]),
        (["0 days 00:08:05", "-1 days +23:59:59.5", "2 days 01:00:00"], [485, -0.5, 176400]),
        (["[1, 2.5]", "[ 3. -4e1\n]", "{5,NULL}", None], [[1, 2.5], [3, -40], [5, NAN], [NAN] * 2]),
    ],
)
def test_text_gives_the_same_numbers_in_any_format_with_a_note(name, cells, numbers):
    found, [note] = scanned(cells, name)
    assert_array_equal(found, np.reshape(numbers, (len(cells), -1)))
    assert note.startswith('Column "x" holds')


@pytest.mark.parametrize(
    ("column", "cells", "reason", "warned"),
    [
        ("x", ["0123", "4567", "89"], "an id", False),
        ("x", ["1", "2", "3"] * 9, "few different values", False),
        ("x", ["4G", "5G"] * 9, "few different values", True),
        ("x", ["10115", "80331", "20095"], "5 digits each", True),
        ("x", [str(7 * i % 40) for i in range(40)], "never repeat", True),
        ("x", ["1" * 18, "2"], "holds codes", False),
        ("zip", ["10115", "8033"], "holds codes", False),
        ("order_no", ["15", "803"], "an id", False),
        ("x", ["12 Main Street", "3 Elm Road"], "holds text", False),
        ("x", ["2026-01-31", "2026-02-01"], "holds text", False),
        ("x", ["CAD007", "CAD118"], "leading zeros", False),
        ("account", ["15", "803"], "holds codes", False),
        ("tag_ids", ["[15]", "[803]"], "lists of codes", False),
        ("x", ["09:15:00", "17:40:00"], "holds text", False),
        ("x", ["0:15:00", "1:40:00"], "durations or times of day", True),
        ("x", ["$1.5M", "$700K"], "cannot be read as numbers", True),
        ("x", ["Free", "Free", "$5"], '"$5", which cannot be read', True),
        ("x", ["(3,[0,2],[1.5,2.5])"] * 2, "cannot be read as numbers", True),
        ("x", ["[1]"] * 9 + ["[1, 2]"], "ragged", True),
        ("x", ["$5", "$6", "€7"], 'but also "€7"', True),
        ("x", ["5 kg", "6 kg", "7 lb"], 'but also "7 lb"', True),
        ("x", ["5%", "6%", "0.07"], 'but also "0.07"', True),
        ("x", ["1.5", "2.5", "lots"], 'but also "lots"', True),
        ("x", ["1.234 €", "839 €"], "decimals or thousands", True),
        ("x", ["1,3", "2", "1,2,4"], "ticked boxes", True),
        ("x", ["[1. 2. ... 9.]"] * 2, "lists as text, but also", True),
        ("x", ["[1]", "[1, 2]", "[]"], "ragged", True),
        ("x", [{"lat": 1.5}, {"lat": 2.5}], "nested values", True),
        ("index", [1.5, 2.25], "an id", True),
    ],
)
def test_codes_stay_text_and_what_looks_like_a_measurement_is_warned_of(
    column, cells, reason, warned
):
    found, warnings = scanned(cells, column=column)
    assert reason in found
    assert [f'"{column}" is skipped' in warning for warning in warnings] == [True] * warned


@each_format
@pytest.mark.parametrize("cells", [["192.168.100.104", "10.200.13.255"], ["+49 853 871 889"] * 2])
def test_addresses_and_phone_numbers_are_no_large_numbers(name, cells):
    assert scanned(cells, name) == ("holds IP addresses or phone numbers", [])


@each_format
def test_a_column_whose_values_begin_far_down_is_read_too(name):
    found, _ = scanned([None] * 20_000 + ["$5", "$7"], name)
    assert found[-2:].ravel().tolist() == [5, 7]


def test_the_keys_of_the_job_settle_what_text_leaves_open():
    assert scanned(["1.234 €", "839 €"], decimal=",")[0].ravel().tolist() == [1234, 839]
    assert_array_equal(scanned(["1.5", "lots"], missing_values="lots")[0].ravel(), [1.5, NAN])
    assert scanned(["10115", "80331"], features=BOTH)[0].ravel().tolist() == [10115, 80331]
    assert scanned(["0:15:00", "1:40:00"], features=BOTH)[0].ravel().tolist() == [900, 6000]
    with pytest.raises(InputError, match=r'table\.parquet, row 3: column "x".*"€7"'):
        scanned(["$5", "$6", "€7"], features=BOTH)


VECTOR = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)
DENSE = (1, None, None, [1, 2, 3])


@pytest.mark.parametrize(
    ("values", "numbers"),
    [
        (
            pa.array([(0, 3, [0, 2], [4, 5]), None, DENSE, (0, 3, [], [])], VECTOR),
            [[4, 0, 5], [NAN] * 3, [1, 2, 3], [0, 0, 0]],
        ),
        (pa.array([[1, 2], None, [3, 4]], pa.list_view(pa.int8())), [[1, 2], [NAN] * 2, [3, 4]]),
        (pa.array([1500, None], pa.duration("ms")), [[1.5], [NAN]]),
        (pa.array(["1.5", "2"]).dictionary_encode(), [[1.5], [2]]),
    ],
)
def test_vectors_list_views_and_durations_are_features(values, numbers):
    assert_array_equal(scanned(values)[0], numbers)


@pytest.mark.parametrize("broken", [(0, 3, [3], [1]), (0, 3, [0, 1], [1]), (0, 2**30, [], [])])
def test_a_vector_that_does_not_fit_is_named(broken):
    with pytest.raises(InputError, match='row 5: column "x"'):
        scanned(pa.array([*[DENSE] * 4, broken], VECTOR))


@pytest.mark.parametrize(
    ("values", "days"),
    [
        ([dt.date(1970, 1, 14), dt.date(1969, 12, 31)], [13, -1]),
        ([dt.datetime(1970, 1, 14, 12), None], [13.5, NAN]),
        (["1970-01-14", "1970-01-02T06:00:00Z", "1970-01-02 06:00-06:00"], [13, 1.25, 1.5]),
        (["14.01.1970", "1.2.1970"], [13, 31]),
        (["01/14/1970", "2/1/1970"], [13, 31]),
        (["Jan 14, 1970 06:00 PM", "Feb 1, 1970 12:00 AM"], [13.75, 31]),
        (["14-Jan-1970", "1-Feb-1970"], [13, 31]),
    ],
)
def test_a_date_is_a_number_of_days_if_it_is_named(values, days):
    assert_array_equal(scanned(values, features=BOTH)[0].ravel(), days)
    assert scanned(values)[0] in ("holds dates or times", "holds text")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "03/04/2024"], "the day or the month first"),
        (["2024-01-31", "2024-02-01", "2024-02-30"], 'row 3: column "x".*"2024-02-30"'),
    ],
)
def test_a_doubtful_date_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        scanned(cells, features=BOTH)


def test_dates_in_an_unknown_form_are_a_category_with_a_warning():
    [warning] = scanned(["31/01/55", "28/02/55"], features=BOTH)[1]
    assert 'is a category, since it holds text such as "31/01/55"' in warning


def test_keys_are_ids_by_name_and_words_that_end_alike_are_not():
    ids = ["C_CUSTKEY", "L_PARTKEY", "customer_id_1", "user_id_x", "customerId2", "date_key_1"]
    others = ["monkey", "key", "turkey_1", "covid_19", "grid1", "paid_2", "mid_x"]
    assert [name for name in ids + others if named_as_id(name)] == ids


ROWS = blobs(120, 3)[0].round(2) + 50


def test_scoring_and_predict_replay_the_reading_of_training(write, fit):
    euros = [f"{1000 * x:,.1f} €".translate({44: ".", 46: ","}) for x in ROWS[:, 0]]
    result = fit(write(paid=euros, w=[f"${x}" for x in ROWS[:, 1]]), k=3, weight="w")
    model = result.models["kmeans"]
    assert_allclose(model.scaler.mean, np.average(1000 * ROWS[:, 0], weights=ROWS[:, 1]))
    # On its own, this column would be in doubt.
    write(path="new.parquet", paid=[cell.replace(",0", "") for cell in euros])
    scored = run(ScoreJob(fitted=result.path, data="new.parquet"))
    assert scored.labels().cluster.equals(result.labels().cluster)
    assert_array_equal(model.predict(pd.read_parquet("new.parquet")), result.labels().cluster)
    with pytest.raises(InputError, match=r'row 2: column "paid" holds numbers in €.*"\$5"'):
        run(ScoreJob(fitted=result.path, data=write(paid=["5 €", "$5"])))
    plain = run(ScoreJob(fitted=result.path, data=write(paid=1000 * ROWS[:, 0])))
    assert "taken to be in €" in plain.metrics["warnings"][0]


def test_numbers_that_one_file_stores_as_text_join_those_of_the_others(write):
    write(path="mixed/a.parquet", spend=[1, 2])
    write(path="mixed/b.parquet", spend=["1", "7"])
    found = inspect(Job(data="mixed"))
    [spend] = found["columns"]
    assert (spend["role"], spend["min"], spend["max"]) == ("feature", 1, 7)
    assert '"spend" holds numbers as text' in found["warnings"][0]


def test_a_model_of_format_1_reads_as_it_did_and_its_refit_keeps_the_ids(fit):
    """The old model took the key and the ticks for numbers, and skipped the money."""
    frame = pd.DataFrame({"a": ROWS[:, 0], "b": ROWS[:, 1], "paid": [f"${x}" for x in ROWS[:, 2]]})
    frame = frame.assign(C_CUSTKEY=np.arange(120) % 7, boxes=["1,3", "2,4"] * 60)
    frame[["a", "b"]] = (100 * frame[["a", "b"]]).astype(int)
    frame.to_csv("table.csv", index=False)
    features = ["a", "b", "C_CUSTKEY", "boxes"]
    old = fit("table.csv", k=4, features=features, decimal=",", scale="none", out="out")
    document = json.loads((old.path / "kmeans/model.json").read_text())
    document["columns"] = [{"name": name, "width": None} for name in features]
    (old.path / "kmeans/model.json").write_text(json.dumps(document | {"format": 1}))

    scored = run(ScoreJob(fitted="out", data="table.csv", out="scores"))
    assert scored.labels().distance.equals(old.labels().distance)
    refit = fit("table.csv", k=4, scale="none", out="out")
    assert refit.labels().cluster.equals(old.labels().cluster)
    [said] = [text for text in refit.metrics["warnings"] if "previous run" in text]
    assert "now also paid" in said
    assert "no longer C_CUSTKEY (an id), boxes" in said


def test_inspect_gives_the_reason_for_every_column(write):
    days = [dt.date(2026, 1, 1 + i) for i in range(3)]
    write(a=[1.5, 2, 4], paid=["$1", "$3", "$7"], day=days, zip=["01", "02", "03"], n=[1, 2, 2])
    job = Job(data="table.parquet", features=["a", "paid", "day"], categorical="n")
    found = {column["name"]: column for column in inspect(job)["columns"]}
    assert {name: column["reason"] for name, column in found.items()} == {
        "a": "holds numbers",
        "paid": 'holds numbers in $ as text: "$1" is 1',
        "day": "holds dates, read as days since 1970",
        "zip": "not among the features",
        "n": "named in --categorical",
    }
    assert (found["paid"]["max"], found["day"]["max"]) == (7, "2026-01-03")


def test_profiles_show_dates_as_dates_and_describe_money_as_numbers(write, fit):
    days = [dt.date(2020 + 5 * (i % 2), 3, 10 + i % 3) for i in range(60)]
    write(since=days, paid=[f"${i % 2}" for i in range(60)])
    result = fit(k=2, features="since", describe="paid", keep="since")
    profile = result.profile().to_pandas().set_index(["name", "feature"])
    assert profile.mean_date.dropna().to_dict() == {
        ("early since", "since"): "2020-03-11",
        ("late since", "since"): "2025-03-11",
    }
    assert profile["mean"]["late since", "paid"] == 1
    assert result.labels().since.tolist() == days
    page = (result.path / "report.html").read_text()
    assert ("2025-03-11" in page, "20,158" in page) == (True, False)
    assert "2020-03-11" in result.models["kmeans"]._repr_html_()
