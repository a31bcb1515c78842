"""Runs that earlier releases stored. Add a sample for each new format, and never edit one."""

from pathlib import Path

import pandas as pd
import pytest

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
