import bz2
import csv
import gzip
import io
import lzma
import zipfile
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clustering import InputError, Job
from clustering.inputs.text import cells
from clustering.stages.scan import open_source
from clustering.stages.workspace import Workspace

CLEAN = pd.DataFrame(
    {
        "user_id": ["007", "010", "123", "456"],
        "größe": [1234.5, -0.25, np.nan, 1e6],
        "visits": [3.0, 12000, 5, 0],
        "note": ["a, b; c", 'say "hi"', "NA", "two\nlines"],
    }
)


def read(content, name="table.csv", **keys):
    """The table as the stages see it, and the warnings."""
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    job = Job(data=name, **keys)
    with Workspace(job) as space:
        table = open_source(job, [Path(job.data[0])], {}, space).table
        batches = (batch for span in table.spans(1) for batch in span.read(list(table.types)))
        pieces = [pa.table(piece) for batch in batches for piece in batch.pieces]
    return pa.concat_tables(pieces, promote_options="permissive").to_pandas(), space.warnings


def written(separator=",", decimal=".", thousands="", missing="", pad="", **options):
    def cell(value):
        if isinstance(value, str):
            return value
        if np.isnan(value):
            return missing
        text = f"{value:,.2f}".removesuffix(".00").translate({44: thousands, 46: decimal})
        return f"{pad}{text}{pad}"

    text = io.StringIO()
    rows = [[f"{name}{pad}" for name in CLEAN], *([*map(cell, row)] for row in CLEAN.to_numpy())]
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


def zipped(content, member="table.csv"):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(member, content)
    return file.getvalue()


@settings(max_examples=150)
@given(
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]
    ),
    missing=st.sampled_from(["", "NA", "n/a", "NULL", "#N/A", "?", "-", "nan"]),
    pad=st.sampled_from(["", " "]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\r\n", "\n", "\r"]),
    above=st.sampled_from(["", "Sales report\n\n", "# exported\n# on Monday\n"]),
    below=st.sampled_from(["", "\n\n", "{0}{0}{0}\n \n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
)
def test_however_a_table_is_written_it_reads_as_the_clean_one(
    separator, marks, missing, pad, quoting, end, above, below, encoding, pack
):
    body = written(separator, *marks, missing, pad, quoting=quoting, lineterminator="\r\n").replace(
        "\r\n", end
    )
    found, _ = read(pack((above + body + below.format(separator)).encode(encoding)))
    pd.testing.assert_frame_equal(found, CLEAN)


@given(st.text('01.,;"\n\r\t a-', max_size=40) | st.binary(max_size=30))
def test_any_content_is_a_table_or_a_clear_error(content):
    try:
        assert len(read(content)[0]) > 0
    except InputError as error:
        assert "table.csv" in str(error)


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("1.5,2\n3,4\n", {}, {"column_1": [1.5, 3], "column_2": [2, 4]}),
        ("0,1,2\n0.5,7,1\n3,4,9\n", {}, {"0": [0.5, 3], "1": [7, 4], "2": [1, 9]}),
        ("5,9\n1,2\n3,4\n", {"header": 1}, {"5": [1, 3], "9": [2, 4]}),
        ("n,2000,2010\nx,1,2\n", {}, {"n": ["x"], "2000": [1], "2010": [2]}),
        ("Title\na,b\n" + "1,x;y\n" * 9, {}, {"a": [1] * 9, "b": ["x;y"] * 9}),
        ("dx,b\n038.9,1\n250.10,2\n", {"keep": "dx"}, {"dx": ["038.9", "250.10"], "b": [1, 2]}),
        ("a,b\nkg,m\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b,c\n-,%,-\n1,2,3\n3,4,5\n", {}, {"a": [1, 3], "b": [2, 4], "c": [3, 5]}),
        ("a,b\n,-\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b\nkg,kg\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n°C,\u2013\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("  a    b\n  1  2.5\n 30   -4\n", {}, {"a": [1, 30], "b": [2.5, -4]}),
        ("a    b\n---  ---\n1,5  2\n3    4,25\n", {}, {"a": [1.5, 3], "b": [2, 4.25]}),
        (
            "city      unit price\nNew York  1.5\nRome      2\n",
            {},
            {"city": ["New York", "Rome"], "unit price": [1.5, 2]},
        ),
        ("a,b\n1,  2\n3,  4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n(1.5),2\n3,4-\n5,6\n", {}, {"a": [-1.5, 3, 5], "b": [2, -4, 6]}),
        ('a,b\n1,"1,3"\n2,2\n', {}, {"a": [1, 2], "b": ["1,3", "2"]}),
        ('a,b\n1,"1,3"\n2,2\n', {"decimal": ","}, {"a": [1, 2], "b": [1.3, 2]}),
        ('a,b\n"1,05","1,3"\n2,2\n', {}, {"a": [1.05, 2], "b": [1.3, 2]}),
        ("sep=;\na;b\n1;2\n", {}, {"a": [1], "b": [2]}),
        ("a,b\n1,2,\n3,4,\n", {}, {"a": [1, 3], "b": [2, 4], "column_3": [None, None]}),
        ('"a","b"\n"x",1,2\n"y",3,4\n', {}, {"column_1": ["x", "y"], "a": [1, 3], "b": [2, 4]}),
        ("a\n1.5\n\n2\n", {}, {"a": [1.5, 2]}),
        ("a\n1,5\n2,25\n", {"separator": ";"}, {"a": [1.5, 2.25]}),
        ("a;b\n1.234;1\n", {"decimal": ","}, {"a": [1234], "b": [1]}),
        ("a,b\n+1,1e3\n\u22122,-.5\n", {}, {"a": [1, -2], "b": [1000, -0.5]}),
        ("zip,b\n01234,1\n99999,2\n", {}, {"zip": ["01234", "99999"], "b": [1, 2]}),
        ("hour,b\n01,1\n23,2\n", {"features": ["hour"]}, {"hour": [1, 23], "b": [1, 2]}),
        (f"id,b\n{'9' * 22},1\n", {}, {"id": ["9" * 22], "b": [1]}),
        ("ok,b\nTRUE,1\nfalse,2\n", {}, {"ok": [True, False], "b": [1, 2]}),
        ("ż,b\n1,2\n".encode("cp1250"), {"encoding": "cp1250"}, {"ż": [1], "b": [2]}),
    ],
)
def test_unusual_tables_give_their_values(content, keys, expected):
    assert read(content, **keys)[0].to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1.234;1\n2.500;2\n", "may have decimals or thousands.*--decimal"),
        ("a\n1,5\n2,25\n", "one with decimal commas.*--separator"),
        ("a,b\n1,2\n3,4\n\n5\n6,7\n", "line 5: there are 1 fields"),
        ("a,b\nkg,0\n1,2\n3,4\n5,6\n", 'line 2: column "a" holds numbers, but here "kg"'),
        ("a,b\nno,no\n1,2\n3,4\n5,6\n", 'line 2: column "a" holds numbers, but here "no"'),
        ('a,b\n1,x\n2,y\n3,"z\n4,w\n5,v\n', "line 4: a quote"),
        ('t\ta\nx\t1\n"y\t2\nz\t3\nsaid "w"\t4\nv\t5\n', "line 3: a quote"),
        ("a\tb\n839\t1\n1.026\t2\n", "may have decimals or thousands"),
        ("a,b\n5.1,50.2,10.2\n5.3,50.1,10.9\n", "header has 2 fields, and the rows have 3"),
        ("Sales, 2024\na,b\n1,2\n3,4\n5,6\n", "--header"),
        ("a   b\n1   2\n30  4\n5\n6   7\n", "line 4: there are 1 fields"),
        ("a,a\n1,2\n", 'two columns are called "a"'),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        (f"a,b\n1,{'x' * 2**21}\n", "longer than the limit"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 9999)[:-20], "truncated"),
        ('[{"a": 1}]', "this is JSON.*Convert it to Parquet or CSV"),
        (zipped("", "[Content_Types].xml"), "no workbook that can be read.*convert it"),
    ],
    ids=count(),
)
def test_what_cannot_be_read_for_certain_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", "注文数,購入金額,経過日数"),
        ("gbk", "订单数,购买金额,天数"),
        ("cp949", "주문수,구매금액,경과일"),
        ("cp1251", "заказы,сумма,дни"),
        ("cp1250", "zamówienia,wartość,długość"),
        ("cp1253", "παραγγελίες,ποσό,ημέρες"),
        ("cp1252", "°C,µg/m³,£"),
        ("cp1252", "Århus,Tromsø,città"),
    ],
)
def test_a_legacy_encoding_is_guessed_and_named(encoding, names):
    found, [note] = read((f"{names}\n" + "1,2.5,3\n" * 50).encode(encoding))
    assert (",".join(found), "not UTF-8" in note) == (names, True)


def test_a_word_for_missing_may_be_in_any_script():
    word = "н/д"
    table = f"a,b\n1,{word.upper()}\n2,3\n4,5\n6,{word}\n7,8\n"
    found, _ = read(table, missing_values=word.upper())
    assert found.b.isna().tolist() == [True, False, False, True, False]


def test_whatever_is_passed_over_or_guessed_is_said():
    _, warnings = read("Title\n1,2,é\n,,\n3,4,b\n4,6,Total\n".encode("cp1252"))
    for said in (
        "line 2 as the top",
        "no header",
        "1 empty rows",
        "is the total of the others",
        "as cp1252",
    ):
        assert sum(said in warning for warning in warnings) == 1


@pytest.mark.parametrize(
    ("last", "rows", "note"),
    [
        ("Total,$10,100,2.5", 4, "is the total of the others"),
        (",$10,100,2.5", 4, "is the total of the others"),
        ("Total,$10,,", 4, "is the total of the others"),
        ("Total,$11,90,2", 5, "looks like a total, and is used"),
        ("5,$10,50,1", 5, "numbers in $"),
    ],
)
def test_a_last_row_is_passed_over_only_if_it_is_the_total(last, rows, note):
    body = "".join(f"{i},${i},{10 * i},{i}\n" for i in range(1, 5))
    found, warnings = read(f"id,paid,visits,rate\n{body}{last}\n")
    assert (len(found), note in warnings[0]) == (rows, True)
    assert rows == 5 or found.id.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "above", ["", "a,b\n", "a,b\n1,2\n", "a,b\n" + f"1,{'x' * 2**12}\n" * 2**10], ids=len
)
def test_a_line_far_over_the_limit_is_refused_as_that(above):
    with pytest.raises(InputError, match="longer than the limit"):
        read(gzip.compress(f"{above}1,{'2' * 2**23}".encode(), 1))


@pytest.mark.parametrize(
    ("last", "message"),
    [("1," + "2" * 2**22, "longer than the limit"), ("1,2,3", "line 200004: there are 3 fields")],
    ids=["long", "wide"],
)
def test_a_bad_line_is_found_without_a_second_look_at_the_good_ones(monkeypatch, last, message):
    seen, records = [], cells.records
    monkeypatch.setattr(cells, "records", lambda *a: (seen.append(r) or r for r in records(*a)))
    with pytest.raises(InputError, match=message):
        read('a,b\n\n1,"x\ny"\n' + f"1,{'x' * 60}\n" * 199_999 + last + "\n")
    assert len(seen) < 40_000


def test_what_comes_far_down_a_file_is_neither_dropped_nor_retyped(fit):
    lines = [f"{i},{i % 7}.5,{i % 3},,{'x' * 40}\n" for i in range(400_000)]
    lines[-2] = "007,oops,2,1.5,é\n"
    Path("table.csv").write_bytes(("id,x,y,late,pad\n\n" + "".join(lines)).encode("cp1252"))
    with pytest.raises(InputError, match=r'table\.csv, line 400001: column "x".*"oops"'):
        fit("table.csv", k=2)
    assert fit("table.csv", k=2, exclude="x").metrics["skipped"]["late"] == "is 100.0% missing"
    result = fit("table.csv", k=2, missing_values="oops")
    assert result.metrics["missing"] == {"x": 1, "y": 0}
    assert result.labels().id.tolist()[-3:] == ["399997", "007", "399999"]


@pytest.mark.parametrize(
    ("name", "rows", "features"),
    [
        ("winequality-red.csv", 1599, 12),
        ("CDNOW_master.txt", 69659, 3),
        ("iris.data", 150, 4),
        ("faithful.csv", 272, 2),
        ("AirQualityUCI.csv", 9357, 13),
        ("Wholesale customers data.csv", 440, 8),
        ("sf-airbnb-clean.snappy.parquet", 7146, 27),
    ],
)
def test_published_tables_run_as_they_are(public_data, fit, name, rows, features):
    metrics = fit(public_data / "tables" / name, k=3).metrics
    assert (metrics["rows"], len(metrics["features"])) == ({"read": rows, "used": rows}, features)


def test_the_air_quality_placeholder_is_spotted_and_then_counted(public_data, fit):
    path = public_data / "tables/AirQualityUCI.csv"
    assert any("--missing-values -200" in warning for warning in fit(path, k=2).metrics["warnings"])
    missing = fit(path, k=2, missing_values=-200).metrics["missing"]
    assert (missing["NMHC(GT)"], missing["CO(GT)"]) == (8443, 1683)


def test_the_index_that_pandas_writes_is_an_id_in_any_order(fit):
    CLEAN[["visits"]].iloc[::-1].to_csv("table.csv")
    result = fit("table.csv", k=2)
    assert (result.metrics["features"], result.labels().column_1.tolist()) == (
        ["visits"],
        [3, 2, 1, 0],
    )


def test_a_file_is_not_read_against_the_decimal_mark_of_the_others(fit):
    Path("a.tsv").write_text("x\ty\n1.234\t2,5\n")
    Path("b.tsv").write_text("x\ty\n1.234\t2\n")
    with pytest.raises(InputError, match=r'b\.tsv: "1\.234" may have'):
        fit("*.tsv", k=1)


def test_where_compares_text_as_dates_and_drops_no_stray_word():
    table = "at,y,x\n2026-01-31 00:00:00,1,1\n2026-02-01 00:00:00,2*,2\n2026-02-02 00:00:00,3,3\n"
    assert read(table, where="at <= '2026-01-31'", features="x")[0].x.tolist() == [1]
    with pytest.raises(InputError, match='line 3: column "y"'):
        read(table, where="y > 0", features="x")
    with pytest.raises(InputError, match="Dates held as text"):
        read("day,x\n1/5/2026,1\n", where="day > '2026-01-01'")
