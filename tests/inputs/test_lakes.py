import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

from clustering import InputError, Job, ScoreJob, load_model, run
from clustering.job.where import Comparison, parse_where
from tests.reference import blobs


@pytest.fixture
def lake():
    rows = blobs(600, 2)[0]
    frame = pd.DataFrame({"id": range(600), "x": rows[:, 0], "y": rows[:, 1].astype("f4").round(1)})
    frame["month"], frame["city"] = frame.id // 100 + 1, np.tile(["New York", "O'Hare"], 300)
    frame["at"] = pd.date_range("2026-01-01", periods=600, freq="D", tz="Europe/Paris")
    frame["day"], frame["even"] = frame["at"].dt.date, frame.id % 2 == 0
    pq.write_to_dataset(
        pa.table(frame), "lake", partition_cols=["month", "city"], row_group_size=10
    )
    return frame


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("month >= 3 and city == 'O''Hare'", lambda t: (t.month >= 3) & (t.city == "O'Hare")),
        ('CITY != "New York" AND x < -1.5e0', lambda t: (t.city != "New York") & (t.x < -1.5)),
        ("id > 123.5 and `id` <= 400 and even = true", lambda t: t.id.between(124, 400) & t.even),
        ("at >= '2026-03-01' and day < '2026-06-01'", lambda t: t.id.between(59, 150)),
        ("y <= 0.1", lambda t: t.y <= np.float32(0.1)),
    ],
)
def test_where_takes_the_rows_that_pandas_takes(lake, fit, where, expected):
    result = fit("lake", k=2, where=where, features=["x", "y"], keep=["id", "month", "city"])
    labels, rows = result.labels(), lake[expected(lake)].sort_values(["month", "city", "id"])
    assert labels.row.tolist() == list(range(len(rows)))
    assert labels[["id", "month", "city"]].to_dict("list") == rows[["id", "month", "city"]].to_dict(
        "list"
    )


def test_where_never_reads_the_files_and_row_groups_that_it_rules_out(write, fit):
    write(blobs(400)[0], "lake/day=2026-01-02/a.parquet", 100, id=range(400))
    path = Path("lake/day=2026-01-02/a.parquet")
    content = bytearray(path.read_bytes())
    content[4 : pq.read_metadata(path).row_group(1).column(0).dictionary_page_offset] = bytes(
        pq.read_metadata(path).row_group(1).column(0).dictionary_page_offset - 4
    )
    path.write_bytes(content)
    Path(write(x=[1], path="lake/day=2026-01-01/a.parquet")).write_bytes(b"broken")
    assert fit("lake", k=2, where="day > '2026-01-01' and id >= 150").metrics["rows"]["read"] == 250
    with pytest.raises(InputError, match="damaged"):
        fit("lake", k=2, where="day > '2026-01-01' and id >= 50")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("__import__('os').system('true')", "write comparisons"),
        ("x > 1 or y > 1", "write comparisons"),
        ("day >= 2026-01-01", "dates in quotes"),
        ("mnth > 1", 'Did you mean "month"'),
        ("city > 3", "holds text"),
        ("x > 'a'", "holds numbers"),
        ("month > 99", "no rows that pass"),
        ("x > 1e9", "no rows that pass"),
    ],
)
def test_a_faulty_where_is_explained(lake, fit, where, message):
    with pytest.raises(ValueError, match=message):
        fit("lake", where=where)


@given(
    st.lists(
        st.tuples(
            st.text(min_size=1).filter(lambda name: "`" not in name),
            st.sampled_from(["==", "!=", "<", "<=", ">", ">="]),
            st.text() | st.floats(allow_nan=False, allow_infinity=False),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_any_written_comparisons_parse_back(comparisons):
    def literal(value):
        return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value)

    text = " and ".join(f"`{name}` {sign} {literal(value)}" for name, sign, value in comparisons)
    assert parse_where(text) == tuple(
        Comparison(n, s, str(v), isinstance(v, str)) for n, s, v in comparisons
    )


@pytest.mark.parametrize(
    ("sign", "name"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")]
)
@pytest.mark.parametrize(
    "data", [".", "t", "t/data/day=1", "t/**/*.parquet", "t/data/day=1/a.parquet"]
)
def test_a_table_format_is_refused_by_name_however_it_is_reached(write, fit, sign, name, data):
    write(blobs()[0], "t/data/day=1/a.parquet")
    write(x=[1], path=f"t/{sign}")
    with pytest.raises(InputError, match=f"this {name} table"):
        fit(data)


def test_files_that_are_empty_or_no_tables_are_passed_over_with_a_note(write, fit):
    write(blobs()[0], "lake/a.parquet")
    Path("lake/b.parquet").touch()
    Path("lake/README.md").write_text("1,2,3")
    [warning] = fit("lake", k=2).metrics["warnings"]
    assert "README.md" in warning and "b.parquet" in warning


def test_schemas_may_drift_in_order_case_width_and_presence(write, fit):
    kinds = [pa.int8(), pa.uint64(), pa.float16(), pa.decimal128(5, 2)]
    for i, kind in enumerate(kinds):
        values = pa.array([i, i + 4], pa.int8()).cast(kind)
        write(path=f"lake/{i}.parquet", **{" Spend" if i else "spend": values})
    write(path="lake/4.parquet", new=[Decimal(1), Decimal(3)], spend=[True, False])
    result = fit("lake", k=1)
    assert result.metrics["missing"] == {"spend": 0, "new": 8}
    assert_allclose(result.models["kmeans"].centers, [[2.9, 2]])
    assert '"new" is taken as missing where it is absent' in result.metrics["warnings"][0]


def embeddings(n=600, width=24):
    rows, groups = blobs(n, width, 3, spread=2)
    return rows * np.exp(np.random.default_rng(1).normal(size=(n, 1))), groups


@pytest.mark.parametrize(
    "kind", [pa.list_(pa.float32()), pa.list_(pa.float64(), 24), pa.large_list(pa.float32())]
)
def test_a_list_column_is_a_block_of_unscaled_features(write, fit, kind):
    rows = embeddings()[0]
    result = fit(write(v=pa.array([*rows, None], kind), group_rows=250), k=3, missing="drop")
    model, labels = result.models["kmeans"], result.labels().cluster[:-1].astype(int)
    assert model.features == [f"v[{i}]" for i in range(24)]
    assert result.metrics["missing"] == {"v": 1}
    assert result.metrics["models"]["kmeans"]["objective"] == pytest.approx(
        np.square(rows - model.centers[labels]).sum(), 1e-5
    )
    assert model.predict(pd.DataFrame({"V": list(rows)})).tolist() == labels.tolist()


def test_cosine_is_spherical_k_means(write, fit):
    rows, groups = embeddings()
    result = fit(write(v=[*rows, np.zeros(24)]), k="2..6", metric="cosine", tol=0)
    centers, labels = result.models["kmeans"].centers, result.labels().cluster[:-1]
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    sums = pd.DataFrame(unit).groupby(labels).sum().to_numpy()
    assert adjusted_rand_score(labels, groups) == 1
    assert_allclose(centers, sums / np.linalg.norm(sums, axis=1, keepdims=True), atol=1e-6)
    assert result.metrics["models"]["kmeans"]["objective"] == pytest.approx(
        np.square(unit - centers[labels]).sum() + 1, 1e-5
    )
    assert "1 rows are zero" in result.metrics["warnings"][0]


def test_a_ragged_list_is_an_error_that_names_the_row(write, fit):
    lists = [list(row) for row in embeddings()[0]]
    lists[417].pop()
    with pytest.raises(
        InputError, match=r'table\.parquet, row 418: the list in column "v" has 23 values, not 24'
    ):
        fit(write(v=lists, group_rows=100), k=2)
    write(tags=[[1], [1, 2], [1, 2, 3]], x=[1, 5, 9])
    assert "ragged lists, as at" in fit(k=2).metrics["skipped"]["tags"]
    with pytest.raises(InputError, match="row 2: the list"):
        fit(k=2, features="tags")


def test_s3_serves_as_input_and_output(lake, bucket, fit, command):
    bucket.fs.put("lake", "bucket/lake", recursive=True)
    keys = {"k": 3, "where": "month < 5"}
    local, remote = fit("lake", **keys), fit("s3://bucket/lake", out="s3://bucket/out", **keys)
    assert remote.metrics["models"] == local.metrics["models"]
    pd.testing.assert_frame_equal(remote.labels(), local.labels())
    assert json.loads((bucket / "out/latest.json").read_text())["run"] == f"runs/{remote.path.name}"
    assert_allclose(load_model("s3://bucket/out").centers, local.models["kmeans"].centers)

    (bucket / "new/a.csv").write_text(lake.to_csv(index=False))
    scored = command("score s3://bucket/out s3://bucket/new/*.csv --out s3://bucket/scores")
    assert "Used 600 of 600 rows" in scored.out
    (bucket / "new/b.csv").write_text("x,y,month\n1,,1\n")
    with pytest.raises(InputError, match=r"s3://bucket/new/b\.csv, row 1"):
        run(
            ScoreJob(
                fitted=remote.path, data=bucket / "new", out="s3://bucket/scores", missing="error"
            )
        )
    assert len(bucket.fs.ls("bucket/scores/runs", refresh=True)) == 1

    for line in (
        "run s3://bucket/absent",
        "run s3://absent/x",
        "run lake --out s3://absent/x",
        "run nope://x",
    ):
        assert command(line).status == 2


@pytest.mark.parametrize(
    "url", ["s3://key:s3cr/et@bucket/x", "https://s3cr@127.0.0.1/x", "s3://bucket/x?sig=s3cr"]
)
def test_a_url_with_credentials_is_refused_without_an_echo(command, url):
    for line in (f"run {url}", f"run x --out {url}", f"score {url} x"):
        result = command(line)
        assert (result.status, "s3cr" in result.err, "environment" in result.err) == (
            2,
            False,
            True,
        )
    with pytest.raises(ValueError) as refusal:
        Job(data=url)
    assert "s3cr" not in str(refusal.value)
