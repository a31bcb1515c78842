import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable

from clustering import Job, ScoreJob, run

MARKUP = '<script>alert("x")</script> | [b]007'


@pytest.fixture
def refit(write):
    """Fit groups around these centres, the largest first, into the folder `out`."""

    def refit(*centers, seed=0, **keys):
        sizes = 100 - 10 * np.arange(len(centers))
        spend = np.random.default_rng(seed).normal(np.repeat(centers, sizes))
        usual = {"out": "out", "k": len(centers), "restarts": 2}
        return run(Job(data=write(spend=spend), **usual | keys))

    return refit


def names(result, model="kmeans"):
    segments = result.table(model, "segments.parquet").to_pydict()
    assert segments["segment"] == result.metrics["models"][model]["names"]
    return dict(zip(segments["cluster"], segments["segment"], strict=True))


def test_names_reach_scores_the_report_and_the_table_as_text(refit, command):
    first = refit(0, 30, 60)
    stored = {file: file.read_bytes() for file in first.path.rglob("*.*")}
    job = ScoreJob(fitted="out/latest", data="table.parquet", out="scores", table="labels")
    run(job)
    expected = {0: "Loyal", 1: names(first)[1], 2: MARKUP}
    said = command("name out", "0=Loyal", f"2={MARKUP}")
    assert said.out.splitlines() == [f"{cluster}  {name}" for cluster, name in expected.items()]

    scored = run(job)
    assert names(scored) == expected
    assert set(scored.profile()["name"].to_pylist()) == set(expected.values())
    page = (scored.path / "report.html").read_text()
    assert "Loyal" in page and "&lt;script&gt;" in page and "<script>" not in page
    held = pa.table(DeltaTable("labels").scan()).to_pydict()
    assert set(zip(held["cluster"], held["segment"], strict=True)) == set(expected.items())
    assert MARKUP in command("score out table.parquet --out scores").out
    assert {file: file.read_bytes() for file in first.path.rglob("*.*")} == stored


def test_names_follow_the_ids_through_refits_and_into_other_folders(refit, command):
    refit(0, 30, 60)
    command("name out 0=Low 1=Middle 2=High")
    second = refit(61, 120, 1, seed=1, retain=1)
    assert names(second) == {0: "Low", 2: "High", 3: "high spend"}
    command("name out 2=Higher 3=Top")
    elsewhere = refit(120, 60, 0, seed=2, out="other", previous="out", model="gmm")
    assert names(elsewhere, "gmm") == {0: "Low", 2: "Higher", 3: "Top"}
    assert names(refit(0, 120, 60, seed=3, out="other")) == names(elsewhere, "gmm")


def test_a_name_does_not_pass_to_another_cluster_with_the_same_id(refit, command):
    refit(0, 30, model="kmeans,gmm")
    assert "--model" in command("name out 0=Low").err
    command("name out 0=Low --model gmm")
    both = refit(0, 30, model="kmeans,gmm", seed=1)
    assert (names(both, "gmm")[0], names(both)[0]) == ("Low", "low spend")
    assert names(refit(30, 0, model="gmm", previous="none"), "gmm")[0] == "high spend"


def test_a_new_name_is_a_change_and_an_empty_one_restores_the_generated_name(refit, command):
    def again():
        return run(Job(data="table.parquet", out="out", k=2, restarts=2))

    refit(0, 30)
    command("name out 0=Low")
    assert names(again())[0] == "Low"
    assert again().unchanged
    command("name out 0=")
    assert names(run(ScoreJob(fitted="out", data="table.parquet", out="scores")))[0] == "low spend"
    assert names(again())[0] == "low spend"


def test_names_are_kept_on_a_store(refit, command, bucket):
    refit(0, 30, out="s3://bucket/out")
    command("name s3://bucket/out 1=Élite")
    assert names(refit(0, 30, seed=1, out="s3://bucket/out"))[1] == "Élite"


def test_bad_names_are_refused_and_change_nothing(refit, command):
    refit(0, 30)
    command("score out table.parquet --out scores")
    command("name out 0=Low")
    stored = Path("out/names.json").read_text()
    for words, message in [
        (["out", "1=High", "7=Seven"], "no cluster 7. Choose from 0, 1."),
        (["out", "1=At", "risk"], '"risk" is no id with a name'),
        (["out", "1=A", "1=B"], "named twice"),
        (["out", "1=Low"], 'would share the name "Low"'),
        (["out", "1=two\nlines"], "one line of text"),
        (["scores", "1=High"], "not the output folder of a training job"),
        (["nowhere", "1=High"], "not the output folder of a training job"),
        ([], "clustering name OUT"),
    ]:
        said = command("name", *words)
        assert said.status == 2 and message in said.err, words
    assert Path("out/names.json").read_text() == stored
    Path("out/names.json").write_text(json.dumps({"format": 2, "names": [0]}))
    assert "names.json: this file is damaged" in command("score out table.parquet --out s").err
