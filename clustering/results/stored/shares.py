"""The sizes of the segments: segments.parquet for one run, and shares.parquet from day to day."""

from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.results.stored.tables import read_table
from clustering.storage import is_file

_MOST_DAYS, _FEWEST_DAYS = 104, 7
_MOST_RECORDS = 2**17  # so thousands of clusters keep fewer days


def segments_table(model: dict[str, Any], **more: pa.Array) -> pa.Table:
    """Return a row for each cluster of a `model`, given as its metrics, with any `more` columns."""
    rows = np.array(model["sizes"], np.int64)
    return pa.table(
        {
            "cluster": pa.array(model["ids"], pa.int32()),
            "segment": pa.array(model["names"], pa.string()),
            "rows": rows,
            "share": rows / rows.sum(),
            **more,
        }
    )


def shares_table(before: list[Path], run: str, date: str, models: dict[str, Any]) -> pa.Table:
    """Return each cluster's share on this date, and on the others that the runs `before` knew.

    The first of those gives all its dates, and each later one replaces its own.
    """
    records: list[dict[str, Any]] = []
    for path in before:
        known = read_table(file).to_pylist() if is_file(file := path / "shares.parquet") else []
        own = [record for record in known if record["run"] == path.name]
        records = [r for r in records if r["run"] != path.name] + own if records else known
    others = sorted({record["date"] for record in records} - {date})
    fitting = _MOST_RECORDS // sum(len(model["ids"]) for model in models.values())
    recent = set(others[1 - min(_MOST_DAYS, max(_FEWEST_DAYS, fitting)) :])
    records = [record for record in records if record["date"] in recent]
    for name, model in models.items():
        segments = segments_table(model).drop_columns("segment").to_pylist()
        records += [{"run": run, "date": date, "model": name, **each} for each in segments]
    return pa.Table.from_pylist(one_run_a_day(records))


def one_run_a_day(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the records of each date's last run, in the order of the dates."""
    last = {record["date"]: record["run"] for record in records}
    return sorted((r for r in records if r["run"] == last[r["date"]]), key=itemgetter("date"))
