"""The shipped nightly recipe, and the queries of docs/dashboard.md on the table that it fills."""

import datetime as dt
import re
import shutil
from pathlib import Path
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pytest
from deltalake import DeltaTable

from tests.processes import ROOT

PAGE = (ROOT / "docs/dashboard.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def by_deltalake(query):
    exec(*blocks("python"), names := {"query": query})
    return names["answer"]


def by_duckdb(query):
    labels = DeltaTable("labels").to_pyarrow_dataset()
    return duckdb.connect().register("labels", labels).sql(query).to_arrow_table()


def test_the_queries_give_shares_by_day_and_who_moved(write, command, monkeypatch):
    def customers(path, lapsed):
        spend = np.where(np.arange(100) < lapsed, 10, 90) + np.linspace(0, 1, 100)
        return write(path=path, customer_id=np.arange(100), spend=spend)

    def night(day, lapsed, *flags):
        customers(f"events/day={day}/part.parquet", lapsed)
        assert command("run conf/nightly.yaml", *flags).status == 0

    shutil.copytree(ROOT / "conf", "conf")
    command("run --k 2 --out clustering-output/segments", customers("all.parquet", 30))
    yesterday = dt.datetime.now(ZoneInfo("America/New_York")).date() - dt.timedelta(1)
    last_week, between = yesterday - dt.timedelta(7), yesterday - dt.timedelta(3)
    night(yesterday, 50)
    night(last_week, 30, "--date", last_week)
    night(yesterday, 33)
    night(between, 20, "--date", between)

    monkeypatch.chdir(Path("clustering-output"))
    high, low = "high spend", "low spend"
    for engine in (by_deltalake, by_duckdb):
        shares, moved = ([tuple(r.values()) for r in engine(q).to_pylist()] for q in blocks("sql"))
        assert shares == [
            (day, cluster, name, pytest.approx(share))
            for day, lapsed in [(last_week, 0.3), (between, 0.2), (yesterday, 0.33)]
            for cluster, name, share in [(0, high, 1 - lapsed), (1, low, lapsed)]
        ]
        assert moved == [(customer, high, low) for customer in (30, 31, 32)]
