import random
import struct
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from clustering import InputError, Job
from clustering.inputs.filtering import filtered
from clustering.inputs.parquet import read_bounds, read_footer
from clustering.inputs.table import Table
from clustering.job.where import parse_where
from clustering.stages.inspect import inspect
from tests.inputs.lakes.reading import opened
from tests.reference import blobs

OPERATORS = ["==", "!=", "<", "<=", ">", ">="]
INT96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}
END_OF_TIME = datetime(9999, 12, 31)


class InTurn:
    def read(self, task, items):
        return list(map(task, items))


def store(values, path="table.parquet", **options):
    """A table with `values` as the column v, the rows' numbers as id, and a feature."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = len(values)
    table = pa.table({"id": range(rows), "v": values, "x": blobs(max(rows, 9), 1)[0][:rows, 0]})
    pq.write_table(table, path, **options)
    return path


def store_int96(times, path="table.parquet"):
    """Each time is a day and its nanoseconds. Arrow has no type to write every such pair from."""
    marks = pa.array(range(1, len(times) + 1), pa.timestamp("ns"))
    plain = {"compression": "none", "use_dictionary": False}
    content = Path(store(marks, path, **INT96, **plain)).read_bytes()
    for mark, (day, nanos) in enumerate(times, 1):
        julian = date.fromisoformat(day).toordinal() + 1_721_425
        content = content.replace(
            struct.pack("<qi", mark, 2_440_588), struct.pack("<qi", nanos, julian)
        )
    Path(path).write_bytes(content)
    return path


def passing(where, path="table.parquet"):
    """The ids of the rows that pass."""
    try:
        table = filtered(Table.of("", [read_footer(Path(path))]), parse_where(where), InTurn())
    except InputError as error:
        if "no rows that pass" not in str(error):
            raise
        return []
    batches = [batch for span in table.spans(1) for batch in span.read(["id"])]
    return [int(row) for batch in batches for row in batch.numbers("id")]


def kept(result):
    return pq.read_table(result.path / "kmeans/labels")["v"]


# Each of these gives a column, and values to compare it with as `where` and as SQL write them.


def exact_numbers(kind, rng):
    scale = getattr(kind, "scale", 0)
    if pa.types.is_decimal(kind):
        high = 10 ** min(kind.precision, 36) - 1  # DuckDB has 38 digits, and the values add two
        low = -high
    else:
        limits = np.iinfo(str(kind))
        low, high = int(limits.min), int(limits.max)
    counts = [low, low + 1, 0, 1, high - 1, high, *(rng.randint(low, high) for _ in range(6))]
    numbers = [Decimal(f"{count}e-{scale}") if scale else count for count in counts]
    near = [10 * count + rng.choice([-10, -1, 0, 0, 0, 5, 10]) for count in counts]
    texts = [f"{Decimal(f'{count}e-{scale + 1}'):f}" for count in near]
    return pa.array(numbers, kind), [(t, f"'{t}'::DECIMAL(38, {scale + 1})") for t in texts]


def floats(kind, rng):
    texts = ["0", "-0.0", "0.1", "19.99", *(f"{rng.uniform(-99, 99):.2f}" for _ in range(5))]
    values = pa.array([*map(float, texts), np.nan, np.inf, -np.inf]).cast(kind)
    if kind == pa.float16():  # DuckDB reads it as FLOAT, and cannot round to it
        texts = list(map(str, values.to_pylist()[: len(texts)]))
    sql = "DOUBLE" if kind == pa.float64() else "FLOAT"
    return values, [(t, f"'{t}'::{sql}") for t in texts] + [("1e50", "1e50::DOUBLE")]


def words(kind, rng):
    texts = [
        "",
        "O'Hare",
        *("".join(rng.choices("aB é😀", k=rng.randint(1, 20))) for _ in range(9)),
    ]
    sql = "{}"
    if "binary" in str(kind):
        sql = "encode({})"
    if pa.types.is_fixed_size_binary(kind):
        texts = ["".join(rng.choices("aBz", k=kind.byte_width)) for _ in texts]
    quoted = ["'" + text.replace("'", "''") + "'" for text in texts]
    return pa.array(texts[:-2]).cast(kind), [(text, sql.format(text)) for text in quoted]


def flags(kind, rng):
    values = pa.array(rng.choices([True, False], k=9)) if kind == pa.bool_() else pa.nulls(9)
    return values, [("true", "true"), ("false", "false")]


def moments(kind, rng):
    unit, zone = getattr(kind, "unit", "D"), getattr(kind, "tz", None)
    days = ["1969-12-31", "2018-11-04", "2026-01-31", "2050-07-01"]
    days += ["1700-01-01", "2262-01-01"] if unit == "ns" else ["0001-01-02", "9999-12-31"]
    starts = np.array(days, f"M8[{unit}]")
    times = np.concatenate([starts, starts - 1, starts + rng.randint(1, 10**4) * (unit != "D")])
    texts = [*days, *map(str, times[len(days) :]), "2026-01-31 12:00:00.5"]
    if zone:  # DuckDB's calendar of zones has no reliable offsets for the ends of time
        texts = [*days[:4], *(f"{text}Z" for text in texts[len(days) :]), "2026-01-31T02:00+02:00"]
    sql = "TIMESTAMPTZ" if zone else "TIMESTAMP_NS" if unit == "ns" else "TIMESTAMP"
    values = pa.array(times).cast(kind)
    return values, [(f"'{t}'", f"'{t.replace('02:00+', '02:00:00+')}'::{sql}") for t in texts]


def dated_texts(kind, rng):
    values, literals = moments(pa.timestamp("us"), rng)
    return values.cast(kind), literals


def clocks(kind, rng):
    day = int(np.timedelta64(1, "D") / np.timedelta64(1, kind.unit))
    counts = [0, 1, day - 1, *(rng.randrange(day) for _ in range(6))]
    values = pa.array(counts, kind)
    texts = [*values.cast(pa.string()).to_pylist(), "12:00:00", "00:00:00.0005"]
    sql = "TIME_NS" if kind.unit == "ns" else "TIME"
    return values, [(f"'{text}'", f"'{text}'::{sql}") for text in texts]


INTEGERS = [pa.type_for_alias(f"{u}int{bits}") for u in ("", "u") for bits in (8, 16, 32, 64)]
DECIMALS = [pa.decimal32(9, 2), pa.decimal64(18, 4), pa.decimal128(36, 18), pa.decimal256(30, 0)]
TEXTS = [pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int32(), pa.string())]
BYTES = [pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(3)]
STAMPS = [pa.timestamp(unit) for unit in ("s", "ms", "us", "ns")]
ZONED = [pa.timestamp("ms", "America/Sao_Paulo"), pa.timestamp("us", "Europe/Paris")]
TIMES = [pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")]
CASES = [
    *((exact_numbers, kind, {}) for kind in INTEGERS + DECIMALS),
    *((exact_numbers, kind, {"store_decimal_as_integer": True}) for kind in DECIMALS[:2]),
    *((floats, kind, {}) for kind in (pa.float16(), pa.float32(), pa.float64())),
    *((words, kind, {}) for kind in TEXTS + BYTES),
    *((flags, kind, {}) for kind in (pa.bool_(), pa.null())),
    *((moments, kind, {}) for kind in (pa.date32(), pa.date64(), *STAMPS, *ZONED)),
    (moments, pa.timestamp("us"), INT96),
    (dated_texts, pa.string(), {}),
    *((clocks, kind, {}) for kind in TIMES),
]


@pytest.fixture(scope="module")
def duck():
    settings = {"threads": 1, "autoinstall_known_extensions": False}
    with duckdb.connect(config=settings) as connection:
        yield connection


@pytest.mark.parametrize(
    ("make", "kind", "options"), CASES, ids=[f"{c[0].__name__}-{c[1]}-{len(c[2])}" for c in CASES]
)
def test_where_takes_the_rows_that_duckdb_takes(duck, make, kind, options):
    rng = random.Random(str(kind))
    values, literals = make(kind, rng)
    rows = [*range(len(values)), *rng.choices(range(len(values)), k=3)]
    rng.shuffle(rows)
    values = pa.concat_arrays([*(values[row : row + 1] for row in rows), pa.nulls(4, values.type)])
    for path, statistics in (("on.parquet", True), ("off.parquet", False)):
        store(values, path, row_group_size=3, write_statistics=statistics, **options)
    duck.execute(f"SET TimeZone = '{getattr(kind, 'tz', None) or 'UTC'}'")
    duck.execute("CREATE OR REPLACE TABLE t AS FROM read_parquet(?)", [str(Path.cwd() / path)])
    column = "v::TIMESTAMP" if make is dated_texts else "v"
    known = "NOT isnan(v)" if make is floats else "true"  # to DuckDB, NaN is the greatest number
    for ours, theirs in literals:
        # Text equals only the same text, even if it is a date.
        for sign in rng.sample(OPERATORS[2:] if make is dated_texts else OPERATORS, 2):
            query = f"SELECT id FROM t WHERE {column} {sign} {theirs} AND {known} ORDER BY id"
            expected = [row for (row,) in duck.execute(query).fetchall()]
            for path in ("on.parquet", "off.parquet"):
                assert passing(f"v {sign} {ours}", path) == expected, (path, sign, ours)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("v > 19.99", 80),
        ("v <= 19.99", 160),
        ("v == 19.99", 80),
        ("v >= 19.990000000000000001", 80),
    ],
)
def test_decimals_are_compared_exactly(fit, where, rows):
    prices = pa.array(sorted(map(Decimal, ["4.35", "19.99", "25.10"] * 80)), pa.decimal128(9, 2))
    result = fit(store(prices, row_group_size=80), k=2, where=where, features="x")
    assert result.metrics["rows"]["read"] == rows


def test_numbers_beyond_duckdbs_digits_are_compared_exactly():
    texts = [f"{'9' * 40}.{'0' * 35}{last}" for last in "123"]
    store(pa.array(map(Decimal, texts), pa.decimal256(76, 36)), row_group_size=1)
    assert passing(f"v > {texts[1]}") == passing(f"v >= {texts[1]}1") == [2]
    assert passing("v < 1e999") == passing("v > 1e-999") == passing("v < 'inf'") == [0, 1, 2]


def test_a_partitions_fractions_are_compared_exactly_and_kept_as_floats(write, fit):
    for price in ("4.35", "19.99", "19.990000000000000001", "__HIVE_DEFAULT_PARTITION__"):
        write(blobs(30)[0], f"lake/v={price}/a.parquet")
    for where in ("v > 19.99", "v == 19.99", "v > 4.35 and v < 19.990000000000000001"):
        result = fit("lake", k=2, where=where, keep="v")
        assert kept(result).to_pylist() == [19.99] * 30


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (pa.string_view(), "plus"),
        (pa.binary_view(), b"plus"),
        (pa.json_(pa.string_view()), "1"),
        (pa.list_(pa.string_view()), ["plus"]),
        (pa.list_view(pa.string_view()), ["plus"]),
        (pa.struct({"name": pa.string_view()}), {"name": "plus"}),
        (pa.map_(pa.string_view(), pa.string_view()), [("name", "plus")]),
    ],
    ids=str,
)
def test_views_are_filtered_and_kept(write, fit, kind, value):
    plans = pa.array(["basic", "plus"] * 120, pa.string_view())
    write(blobs(240)[0], plan=plans, v=pa.array([None, value] * 120, kind))
    assert kept(fit(k=2, where="plan == 'plus'", keep="v")).to_pylist() == [value] * 120


def test_int96_reaches_the_end_of_time(fit):
    store([END_OF_TIME, datetime(2021, 5, 1), datetime(1, 1, 1), None] * 120, **INT96)
    assert kept(fit(k=2, where="v > '2026-01-01'", keep="v")).to_pylist() == [END_OF_TIME] * 120
    [column] = [c for c in inspect(Job(data="table.parquet"))["columns"] if c["name"] == "v"]
    assert (column["min"][:10], column["max"][:10]) == ("0001-01-01", "9999-12-31")
    assert column["missing"] == 0.25
    with pytest.raises(InputError, match="holds dates or times"):
        passing("v > 'soon'")


def test_int96_keeps_its_nanoseconds(fit):
    counts = [-(2**63) + 1, -1, 0, 1_700_000_000_123_456_789, 2**63 - 1, None]
    times = pa.array(counts, pa.timestamp("ns"))
    assert kept(fit(store(times, **INT96), k=2, keep="v")).combine_chunks() == times


def test_int96_with_both_nanoseconds_and_far_dates_is_compared_but_not_kept(fit):
    last = ("9999-12-31", 86_400 * 10**9 - 1)
    store_int96([("2021-05-01", 0), ("2021-05-01", 1), ("2021-05-01", 2), last, last])
    assert passing("v == '2021-05-01 00:00:00.000000001'") == [1]
    assert passing("v > '2021-05-01'") == [1, 2, 3, 4]
    assert passing("v > '9999-12-31 23:59:59.999999998'") == [3, 4]
    with pytest.raises(InputError, match=r'"v" has dates outside .*table\.parquet.* --keep'):
        fit(k=1, keep="v")
    assert kept(fit(k=1, keep="v", where="id >= 3")).to_pylist() == [datetime.max] * 2


@pytest.mark.parametrize("options", [INT96, {}], ids=["int96", "int64"])
def test_a_far_date_in_one_file_sets_the_unit_for_all(fit, options):
    store([datetime(2021, 5, 1)] * 9, "lake/a.parquet", **INT96)
    store([END_OF_TIME] * 9, "lake/b.parquet", **options)
    expected = [datetime(2021, 5, 1)] * 9 + [END_OF_TIME] * 9
    assert kept(fit("lake", k=2, keep="v")).to_pylist() == expected


def test_int96_with_a_negative_time_of_day_is_read_as_older_arrow_meant_it(fit):
    noon = -43_200 * 10**9
    store_int96([("1960-05-02", noon), ("1960-05-02", noon + 999), ("0001-01-02", noon)])
    assert passing("v == '1960-05-01 12:00'") == [0]
    assert passing("v == '1960-05-01 12:00:00.000000999'") == [1]
    expected = [datetime(1960, 5, 1, 12), datetime(1, 1, 1, 12)]
    assert kept(fit(k=1, keep="v", where="id != 1")).to_pylist() == expected


def test_nested_int96_is_kept(fit):
    stamp = pa.timestamp("us")
    kind = pa.struct({"all": pa.list_(stamp), "named": pa.map_(pa.string(), stamp)})
    values = [{"all": [None, datetime(2021, 5, 1)], "named": [("end", END_OF_TIME)]}, None] * 9
    store(pa.array(values, kind), row_group_size=5, **INT96)
    assert kept(fit(k=2, keep="v")).to_pylist() == values


def test_int96_stays_in_step_with_a_column_that_shortens_the_pieces(fit):
    times = [END_OF_TIME - timedelta(days) for days in range(100)]
    plans = pa.array(["a", "b"] * 50).dictionary_encode()
    table = pa.table({"x": blobs(100)[0][:, 0], "v": times, "plan": plans})
    pq.write_table(table, "table.parquet", row_group_size=7, use_deprecated_int96_timestamps=True)
    assert kept(fit(k=2, keep="v", where="plan == 'b'")).to_pylist() == times[1::2]


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.timestamp("ms"), pa.timestamp("us", "Asia/Tokyo")], ids=str
)
def test_the_greatest_dates_serve_as_statistics(fit, kind):
    most = 2 ** (kind.bit_width - 1) - 1
    store(pa.array([-most, -most, 0, 0, most, most], kind), row_group_size=2)
    assert all(read_bounds(Path("table.parquet"), [pa.field("v", kind)]))
    assert passing("v > '9999-12-31'") == [4, 5]
    assert passing("v < '0001-01-01'") == [0, 1]
    assert fit(k=2, where="v > '2026-01-01'").metrics["rows"]["read"] == 2


def test_inspect_orders_dates_beyond_the_year_9999():
    times = [datetime(2021, 5, 1), datetime(9999, 12, 31, 23)] * 9
    store(pa.array(times, pa.timestamp("us", "Asia/Tokyo")))
    [column] = [c for c in inspect(Job(data="table.parquet"))["columns"] if c["name"] == "v"]
    assert (column["min"][:4], column["max"][:5]) == ("2021", "10000")


@pytest.mark.parametrize(
    ("zone", "day", "start"),
    [
        ("America/Sao_Paulo", "2018-11-04", datetime(2018, 11, 4, 3, tzinfo=UTC)),  # skipped
        ("America/Havana", "2025-11-02", datetime(2025, 11, 2, 4, tzinfo=UTC)),  # repeated
        ("+05:30", "2026-01-02", datetime(2026, 1, 1, 18, 30, tzinfo=UTC)),
    ],
)
def test_a_day_starts_at_its_first_moment(zone, day, start):
    times = [start + timedelta(seconds=seconds) for seconds in (-1, 0, 1)]
    store(pa.array(times, pa.timestamp("ns", zone)), row_group_size=1)
    assert (passing(f"v < '{day}'"), passing(f"v >= '{day}'")) == ([0], [1, 2])


@pytest.mark.parametrize("write", [pq.write_table, lambda rows, at: write_deltalake(at, rows)])
@pytest.mark.parametrize("order", [["id", "a.b", "a"], ["id", "a", "a.b"]])
def test_a_dotted_name_is_not_pruned_by_the_field_of_a_struct(write, order):
    columns = {"id": np.arange(100.0), "a.b": range(100), "a": [{"b": 1000}] * 100}
    write(pa.table(columns).select(order), "table")
    assert opened("table", where="a.b < 30").rows == 30
