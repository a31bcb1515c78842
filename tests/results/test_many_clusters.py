"""The stored files and the report of a model with many clusters."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from clustering import ScoreJob, run


def test_a_profile_in_several_pieces_is_that_of_pandas_and_the_report_stays_small(fit):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 256))).add_prefix("x")
    frame.to_parquet("table.parquet")
    trained = fit(k=300, restarts=1, max_iter=2)
    frame.loc[::5, "x3"] = np.nan  # so that one column has weights of its own
    frame.to_parquet("gaps.parquet")
    scored = run(ScoreJob(fitted=trained.path, data="gaps.parquet"))

    profile = scored.table("kmeans", "profile.parquet").to_pandas()
    groups = frame.groupby(scored.labels().cluster)
    expected = {"weight": groups.count(), "mean": groups.mean(), "median": groups.median()}
    for figure, values in expected.items():
        found = profile.pivot(index="cluster", columns="feature", values=figure)
        assert_allclose(found.loc[values.index, frame.columns], values, atol=1e-12)
    assert len(set(trained.metrics["models"]["kmeans"]["names"])) == 300
    assert (trained.path / "report.html").stat().st_size < 500_000
