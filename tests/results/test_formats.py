"""Runs that earlier releases stored. Add a sample for each new format, and never edit one."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable

from clustering import ScoreJob, run
from clustering.job.files import make_job
from clustering.results.output.pointer import latest_run
from clustering.results.stored.documents import FORMAT
from clustering.results.stored.run import Run

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_run_of_every_format_opens_and_scores_as_it_did(version):
    folder = SAMPLES / f"format-{version}"
    old = Run(latest_run(folder / "out"))
    scored = run(ScoreJob(fitted=folder / "out", data=folder / "table.parquet"))
    for name, model in old.metrics["models"].items():
        pd.testing.assert_frame_equal(scored.labels(name), old.labels(name), atol=1e-4)
        assert scored.metrics["models"][name]["sizes"] == model["sizes"]
    expected = ["kmeans", "gmm", "merged"][: version + 1]
    assert list(make_job({}, old.path / "job.yaml").model) == list(old.models) == expected


@pytest.fixture
def nightly():
    """A copy of what version 0.2.0 left after a refit, two given names and two days of scores."""
    shutil.copytree(SAMPLES / "format-2-nightly", ".", dirs_exist_ok=True)
    return ScoreJob(
        fitted="out", data="table.parquet", out="scores", table="labels", date="2026-03-05"
    )


def test_released_names_and_a_released_table_take_another_day(nightly):
    def day(number):
        rows = pa.table(DeltaTable("labels").scan()).to_pandas().sort_values("row")
        return rows[rows.date.astype(str) == f"2026-03-0{number}"].reset_index(drop=True)

    before = [day(3), day(4)]
    names = run(nightly).models["kmeans"].names
    assert (names[0], names[2]) == ("Loyal", "At risk")
    for number, held in zip((3, 4), before, strict=True):
        pd.testing.assert_frame_equal(day(number)[held.columns], held)
        same = ["customer_id", "cluster", "segment"]
        assert len(held) == 120 and day(5)[same].equals(held[same])
