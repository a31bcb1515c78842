import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable

from clustering import Job, ScoreJob, run
from clustering.job.files import make_job
from clustering.results.output.names import read_names, update_names
from clustering.stages.name import name_segments
from clustering.storage import locate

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


def test_names_that_are_given_at_once_are_all_kept(refit):
    refit(0, 30, 60, 90, 120, 150)
    together = threading.Barrier(6)

    def name(cluster):
        together.wait()
        name_segments(Path("out"), [f"{cluster}=Group {cluster}"], None)

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(name, range(6)))
    assert name_segments(Path("out"), [], None) == {i: f"Group {i}" for i in range(6)}


def test_a_write_to_a_store_is_made_again_if_another_comes_first(bucket):
    rivals = [{"b": "second"}, {"a": "first"}]  # one makes the file, and one changes it

    def change(given):
        if rivals:
            update_names(out, lambda theirs: theirs | rivals.pop())
        return given | {"c": "ours"}

    update_names(out := locate("s3://bucket/out"), change)
    assert read_names(out) == {"a": "first", "b": "second", "c": "ours"}


def test_a_new_model_takes_the_names_of_the_model_that_the_job_listed_first(refit, command):
    refit(0, 30, model="gmm,kmeans")
    command("name out 0=Low --model gmm")
    assert names(refit(0, 30, seed=1, model="kmedoids"), "kmedoids")[0] == "Low"


def test_models_that_carry_on_the_same_ids_have_names_of_their_own(refit, command):
    refit(0, 30)
    command("name out 1=High")
    refit(0, 30, seed=1, model="gmm,kmeans")
    command("name out 0=Low --model kmeans")
    command("name out 0=Small --model gmm")
    both = refit(0, 30, seed=2, model="gmm,kmeans")
    assert (names(both), names(both, "gmm")) == ({0: "Low", 1: "High"}, {0: "Small", 1: "High"})


def test_models_that_an_earlier_version_tied_together_are_parted_by_a_refit(refit, command, caplog):
    refit(0, 30)
    tied = refit(0, 30, seed=1, model="kmeans,gmm")
    stored = json.loads((file := tied.path / "gmm/model.json").read_text())
    file.write_text(json.dumps(stored | {"identities": tied.models["kmeans"].identities}))
    command("name out 0=Low --model kmeans")
    assert "kmeans, gmm share their names" in caplog.text
    refit(0, 30, seed=2, model="kmeans,gmm")
    command("name out 0=Small --model gmm")
    assert command("name out --model kmeans").out.startswith("0  Low")


@pytest.mark.parametrize("model", ["kmeans", "kmedoids"])
def test_a_stored_first_job_keeps_the_names_or_says_how_to_get_them_back(
    refit, write, command, model
):
    first = refit(0, 30, model=model)
    stored = make_job({}, first.path / "job.yaml")
    command("name out 0=Low")
    repeated = run(stored)
    assert names(repeated, model)[0] == "Low" and repeated.metrics["warnings"] == []

    write(spend=np.random.default_rng(1).normal(np.repeat([0, 30], [100, 90])))
    [warning] = run(stored).metrics["warnings"]
    assert '"Low"' in warning and f"--previous {repeated.path}" in warning
    restored = run(make_job({"previous": str(repeated.path)}, first.path / "job.yaml"))
    assert names(restored, model)[0] == "Low"
