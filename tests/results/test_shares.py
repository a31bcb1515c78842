import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering import ScoreJob, run
from clustering.results.stored import shares


def test_shares_have_one_entry_a_day_in_the_order_of_the_dates(write, fit, monkeypatch):
    def customers(lapsed):
        return write(spend=np.where(np.arange(100) < lapsed, 10, 90) + np.linspace(0, 1, 100))

    def score(day, lapsed):
        return run(ScoreJob(fitted=model, data=customers(lapsed), date=f"2026-03-0{day}"))

    def trend(result):
        records = result.table("shares.parquet").to_pylist()
        return [(r["date"][-1], r["run"], r["share"]) for r in records if r["cluster"] == 1]

    model = fit(customers(30), k=2).path
    _, ninth, fifth, second = score(5, 50), score(9, 40), score(5, 35), score(2, 20)
    runs = [("2", second.path.name, 0.2), ("5", fifth.path.name, 0.35), ("9", ninth.path.name, 0.4)]
    assert trend(second) == runs
    segments = second.table("kmeans", "segments.parquet")
    assert segments.drop_columns(["rule", "precision", "recall"]).to_pylist() == [
        {"cluster": 0, "segment": "high spend", "rows": 80, "share": 0.8},
        {"cluster": 1, "segment": "low spend", "rows": 20, "share": 0.2},
    ]
    chart = (second.path / "report.html").read_text().partition("shares on 3 days")[2]
    assert re.findall(r">2026-03-0(\d)<", chart.partition("</svg>")[0]) == ["2", "5", "9"]

    monkeypatch.setattr(shares, "_MOST_DAYS", 3)
    first = score(1, 10)
    assert trend(first) == [("1", first.path.name, 0.1), *runs[1:]]


def test_thousands_of_clusters_keep_the_shares_of_fewer_days(tmp_path):
    days = [f"2026-03-{day:02}" for day in range(1, 11)]
    old = {"model": "kmeans", "cluster": 0, "rows": 1, "share": 1.0}
    records = [{"run": day, "date": day} | old for day in days[:-1]]
    pq.write_table(pa.Table.from_pylist(records), tmp_path / "shares.parquet")
    for k, kept in ((1000, days), (20_000, days[-7:])):
        model = {"ids": range(k), "names": [""] * k, "sizes": [1] * k}
        table = shares.shares_table([tmp_path], "last", days[-1], {"kmeans": model})
        assert table["date"].unique().to_pylist() == kept
