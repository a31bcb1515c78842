"""The columns of `describe` are profiled for each cluster, and take no part in the clustering."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clustering import InputError, ScoreJob, run
from clustering.job.limits import MOST_VALUES
from clustering.results.descriptions import described
from tests.reference import blobs

DESCRIBED = ["revenue", "churn", "region", "shop"]


def customers(n, seed=0):
    random, (rows, truth, *_) = np.random.default_rng(seed), blobs(n, spread=3)
    frame = pd.DataFrame(rows, columns=list("abc")).assign(
        w=random.integers(1, 4, n),
        revenue=1e6 + random.gamma(2, 50, n) * (1 + truth),
        churn=random.random(n) < 0.1 * (1 + truth),
        region=random.choice(["north", "south", "<b>"], n),
        shop=random.integers(3, size=n),
    )
    frame.loc[n - 5 :, "region"] = "west"  # which only the last block has
    frame.loc[::7, "revenue"], frame.loc[::11, "region"] = np.nan, None
    return frame


def described_means(result):
    profile = result.profile().to_pandas().query("described")
    return profile.pivot(index="cluster", columns="feature", values="mean")


def expected_means(frame, clusters):
    columns = {"revenue": frame.revenue, "churn=true": frame.churn, "churn=false": ~frame.churn}
    for name in ("region", "shop"):
        for level in frame[name].dropna().unique():
            columns[f"{name}={level}"] = (frame[name] == level).where(frame[name].notna())
    values = pd.DataFrame(columns).astype(float).sort_index(axis=1)
    weights = values.notna().mul(frame.w, axis=0)
    return (values * weights).groupby(clusters).sum() / weights.groupby(clusters).sum()


def test_training_and_scoring_describe_all_rows_as_pandas_does(write, fit):
    frame, later = customers(70_000), customers(900, seed=1)
    keys = {"k": 4, "weight": "w", "restarts": 1}
    trained = fit(write(group_rows=9000, **frame), describe=DESCRIBED, categorical="shop", **keys)
    assert len(list((trained.path / "kmeans/labels").iterdir())) > 1
    scored = run(ScoreJob(fitted=trained.path, data=write(path="later.parquet", **later), out="s"))
    for result, rows in ((trained, frame), (scored, later)):
        found, expected = described_means(result), expected_means(rows, result.labels().cluster)
        assert list(found) == list(expected)
        assert_allclose(found, expected, rtol=1e-12)
        gaps = {name: own["missing"] for name, own in result.metrics["described"].items()}
        assert gaps == rows[DESCRIBED].isna().sum().to_dict()

    plain = fit(features=list("abc"), **keys)
    assert plain.labels().equals(trained.labels())
    assert plain.metrics["passes"] == trained.metrics["passes"]
    assert plain.models["kmeans"].names == trained.models["kmeans"].names


def test_a_number_has_its_spread_and_median_too(write, fit):
    frame = customers(900)
    result = fit(write(**frame), k=4, features=list("abc"), describe="revenue")
    profile = result.profile().to_pandas().query("described")
    groups = frame.revenue.groupby(result.labels().cluster)
    assert_allclose(profile["std"], groups.std(ddof=0))
    assert_allclose(profile["median"], groups.median(), rtol=1e-12)


def test_scoring_goes_on_without_a_described_column_and_says_so(write, fit):
    frame = customers(300)
    trained = fit(write(**frame), k=4, features=list("abc"), describe=DESCRIBED)
    write(**frame.drop(columns="churn").assign(revenue=pd.Timestamp("2026-01-01")))
    scored = run(ScoreJob(fitted=trained.path, data="table.parquet", out="s"))
    assert list(scored.metrics["described"]) == ["shop", "region"]
    assert any('"revenue" is not described' in text for text in scored.metrics["warnings"])
    assert "does not describe revenue, churn" in (scored.path / "report.html").read_text()
    scored = run(ScoreJob(fitted=trained.path, data="table.parquet", out="s", describe="w"))
    assert list(scored.metrics["described"]) == ["w"]


def test_columns_that_cannot_describe_anything_are_named(write, fit):
    n = MOST_VALUES + 1
    write(blobs(n)[0], email=list(map(str, range(n))), blank=np.full(n, np.nan))
    warnings = " ".join(fit(k=2, restarts=1, describe=["email", "blank"]).metrics["warnings"])
    assert '"email" has over' in warnings and '"blank" has no values' in warnings


def test_a_category_may_repeat_long_texts_but_not_have_many(write, fit, monkeypatch):
    monkeypatch.setattr(described, "MOST_VALUE_CHARACTERS", 10_000)
    texts = [f"{i} {'x' * 100}" for i in range(300)]
    write(blobs(300)[0], letter=texts, template=texts[:3] * 100)
    metrics = fit(k=2, restarts=1, describe=["letter", "template"]).metrics
    assert list(metrics["described"]) == ["template"]
    assert '"letter" has over' in " ".join(metrics["warnings"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"describe": "revenu"}, 'revenu".*revenue'),
        ({"describe": "a", "features": ["a", "b"]}, '"a" is a feature'),
        ({"describe": "day"}, '"day".*take it out of --describe'),
    ],
)
def test_a_wrong_column_is_refused_with_the_remedy(write, fit, keys, message):
    write(**customers(50).assign(day=pd.Timestamp("2026-01-01")))
    with pytest.raises(InputError, match=message):
        fit(k=2, **keys)
