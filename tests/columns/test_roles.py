"""Which columns are measurements, what the keys can name, and advice that can be followed."""

import json
import re
import subprocess

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from clustering import InputError, Job
from clustering.stages.inspect import inspect
from tests.reference import blobs

N = 600
RANDOM = np.random.default_rng(0)
ROWS = blobs(N, 2)[0]
ZIPS = RANDOM.choice([2139, 10001, 10027, 60614, 60621, 94110, 98103], N)
SHARES = RANDOM.dirichlet(np.ones(7), N)

CODES = {
    "zip": ZIPS,
    "ZipCode": ZIPS * 1.0,
    "POSTALCODE": np.where(np.arange(N) % 9, ZIPS.astype(str), "K1A 0B1"),
    "phone": RANDOM.integers(2 * 10**9, 10**10, N),
    "ORDERNUMBER": RANDOM.integers(10100, 10425, N),
    "sku": RANDOM.integers(100, 400, N),
    "Kundennummer": RANDOM.integers(10**5, 10**6, N),
    "contact": RANDOM.integers(2 * 10**9, 10**10, N),
    "asiakas": 50_000 + RANDOM.permutation(2 * N)[:N],
    "n": np.arange(N, 0, -1),
    "Cluster": RANDOM.integers(4, size=N),
    "kmeans_label": RANDOM.integers(4, size=N),
}
MEASUREMENTS = {
    "number_of_calls": RANDOM.poisson(9, N),
    "account_balance": RANDOM.integers(10_000, 99_999, N),
    "population": RANDOM.lognormal(12, 2, N).round(),
    "COD": RANDOM.integers(100, 900, N),
    "lines_of_code": RANDOM.integers(1000, 9000, N),
    "phone_minutes": RANDOM.integers(1000, 9000, N),
    "has_phone": RANDOM.integers(2, size=N),
    "mobile": RANDOM.uniform(1000, 9000, N),
    "year": RANDOM.integers(1990, 2026, N),
    "seconds": RANDOM.integers(1_700_000_000, 1_760_000_000, N),
    "revenue": RANDOM.lognormal(21, 1, N).round(),
    "price": RANDOM.choice([19_999, 24_999, 35_000, 49_990], N),
    "cluster_size": RANDOM.integers(2, 60, N),
    "tiny": RANDOM.normal(0, 1e-15, N),
    "far": 1e9 + RANDOM.normal(0, 1e-3, N),
}
IN_DOUBT = {
    "wavenumber": RANDOM.integers(400, 4000, N),
    "tel": RANDOM.integers(20, 90, N),
    "place": RANDOM.permutation(N) + 1,
    "district": RANDOM.choice([10_117, 20_354, 50_667, 80_331], N),
    "day": 20260100 + RANDOM.integers(1, 29, N),
}
CONSTANTS = {
    "sum32": SHARES.astype("f4").sum(axis=1),
    "sum64": SHARES.sum(axis=1),
    "residue": 1 - SHARES.sum(axis=1),
}


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_codes_are_skipped_measurements_stay_and_the_doubtful_are_warned_of(form):
    frame = pd.DataFrame(CODES | MEASUREMENTS | IN_DOUBT | CONSTANTS)
    assert frame[list(CONSTANTS)].nunique().min() > 1
    getattr(frame, f"to_{form}")(f"table.{form}", index=False)
    found = inspect(Job(data=f"table.{form}"))
    assert found["features"] == [*MEASUREMENTS, *IN_DOUBT]
    assert {found["skipped"][name] for name in CONSTANTS} == {"is constant"}
    doubted = ",".join(re.findall(r"is used, but.*--exclude (\S+)\.", "\n".join(found["warnings"])))
    assert sorted(doubted.split(",")) == sorted(IN_DOUBT)
    named = ["zip", "Cluster", "sum32"]
    assert inspect(Job(data=f"table.{form}", features=named))["features"] == named


def test_no_measurement_of_a_published_table_is_lost_or_doubted(public_data):
    for path in sorted((public_data / "labelled").iterdir()):
        if len(pq.read_schema(path)) > 60:
            continue
        frame, found = pd.read_parquet(path).drop(columns="truth"), inspect(Job(data=path))
        assert found["features"] == list(frame.columns[frame.nunique() > 1]), path.name
        assert not [text for text in found["warnings"] if "codes" in text], path.name


def test_a_refit_that_loses_a_code_says_so_and_keeps_the_ids(write, fit):
    write(ROWS, zip=10_000 + RANDOM.integers(3, size=N))
    keys = {"k": 4, "scale": "none", "out": "out"}
    before = fit(features=["x0", "x1", "zip"], **keys)
    refit = fit(**keys)
    assert "no longer zip (holds codes" in " ".join(refit.metrics["warnings"])
    assert (refit.labels().cluster == before.labels().cluster).mean() > 0.98


@pytest.fixture
def mixed(write):
    return write(
        user_id=RANDOM.permutation(N),
        sh_a=ROWS[:, 0],
        sh_b=ROWS[:, 1],
        sh_none=np.ones(N),
        plan=RANDOM.choice(["free", "pro"], N),
        member=RANDOM.random(N) < 0.5,
        since=pd.Timestamp("2026-01-01") + pd.to_timedelta(RANDOM.integers(99, size=N), "D"),
        country=["DE"] * N,
        email=[f"user{i}@example.org" for i in range(N)],
        zip=ZIPS,
        **{"sh_?": RANDOM.normal(size=N)},
    )


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        ({"features": "*"}, ["sh_a", "sh_b", "since", "sh_?", "plan", "member"]),
        ({"features": "SH_*"}, ["sh_a", "sh_b", "sh_?"]),
        ({"features": "sh_?"}, ["sh_?"]),
        ({"features": ["zip", "sh_[ab]"]}, ["zip", "sh_a", "sh_b"]),
        ({"features": "*", "exclude": "s*"}, ["plan", "member"]),
        ({"features": ["*", "sh_b"], "exclude": "s*", "describe": "m*"}, ["sh_b", "plan"]),
        ({"exclude": "*_a"}, ["sh_b", "sh_?"]),
    ],
)
def test_patterns_take_the_columns_that_can_serve(mixed, keys, columns):
    features = inspect(Job(data=mixed, **keys))["features"]
    assert list(dict.fromkeys(feature.partition("=")[0] for feature in features)) == columns


def test_patterns_in_describe_and_log_leave_other_columns_alone(mixed, fit):
    result = fit(k=2, features="sh_[ab]", describe="*", log="*a*")
    assert {*result.metrics["described"]} == {"sh_none", "sh_?", "zip", "plan", "member", "country"}
    assert [column.log for column in result.models["kmeans"].decoder.columns] == [True, False]
    with pytest.raises(InputError, match=r'no column "q\*", which --exclude names'):
        fit(exclude="q*")


def test_the_summary_says_when_most_of_a_table_was_skipped_as_text(write, command):
    answers = {name: np.where(np.arange(N) % 2, "yes", "no") for name in "abc"}
    assert "skipped as text: 3 columns" in command("run --k 2", write(ROWS, **answers)).out
    assert "skipped as text" not in command("run --k 2", write(ROWS, a=answers["a"])).out


def test_a_placeholder_of_one_column_is_a_value_in_the_others(write, fit):
    write(a=[1, 2, 99, 4], b=[99, 5, 7, 99], c=["x", "?", "y", "x"], d=["?", "u", "u", "?"])
    result = fit(k=2, features=list("abcd"), missing_values=["A=99", "c=?", "bb=5"])
    assert result.metrics["missing"] == {"a": 1, "b": 0, "c": 1, "d": 0}
    assert 'no column "bb"' in result.metrics["warnings"][0]


def with_some(values, placeholder):
    return np.where(RANDOM.random(N) < 0.05, placeholder, values)


ODD = "Area, $HOME's (sq km)"
INCOME = RANDOM.normal(60_000, 9_000, N).round()
PRICES = RANDOM.choice([49, 99, 149], N)


@pytest.mark.parametrize(
    ("columns", "fault", "missing"),
    [
        ({ODD: with_some(RANDOM.integers(1, 6, N), 9)}, "9 looks like a placeholder", 9),
        ({"-age": with_some(RANDOM.integers(18, 80, N), -1)}, "-1 looks like a placeholder", -1),
        ({"q": with_some(RANDOM.integers(1, 6, N), 99), "price": PRICES}, "99 looks like", 99),
        ({"a": INCOME, ODD: (INCOME / -12).round(), "c": INCOME / 1000}, "copies", None),
        ({ODD: IN_DOUBT["district"]}, "may hold codes", None),
        ({ODD: RANDOM.lognormal(-9, 1.5, N)}, "long tails of Area.* will give", None),
        ({c: RANDOM.choice(["y", "n"], N) for c in "abc"}, "skipped as text", None),
    ],
)
def test_advice_that_is_pasted_into_a_shell_ends_the_fault(write, command, columns, fault, missing):
    def inspected(*words):
        return json.loads(command("inspect table.parquet --json", *words).out)

    write(ROWS, **columns)
    [warning] = [text for text in inspected()["warnings"] if re.search(fault, text)]
    advice = re.search(r"add (--.*)\.$", warning)[1]
    words = subprocess.run(f"printf '%s\\n' {advice}", shell=True, capture_output=True, check=True)
    after = inspected(*words.stdout.decode().splitlines())
    assert not [text for text in after["warnings"] if re.search(fault, text)]
    blanked = np.mean(next(iter(columns.values())) == missing)
    assert sum(column["missing"] for column in after["columns"]) == blanked


@pytest.mark.parametrize(
    "values",
    [
        np.r_[RANDOM.poisson(2, N - 3).clip(0, 7), 9, 9, 9],
        RANDOM.integers(-1, 30, N),
        RANDOM.integers(0, 10, N),
        RANDOM.choice([9, 19, 49, 99], N),
    ],
)
def test_the_true_end_of_a_range_is_no_placeholder(write, values):
    assert inspect(Job(data=write(x=values), skew="keep"))["warnings"] == []
