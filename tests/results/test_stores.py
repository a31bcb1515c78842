import json

import pytest

from clustering import Job, run
from clustering.results.output import pointer
from clustering.results.output.retention import published_runs
from clustering.stages import choose
from tests.reference import blobs


@pytest.fixture
def job(bucket, write):
    bucket.fs.put(write(blobs(500, k=3)[0]), "bucket/table.parquet")
    return lambda **keys: Job(data="s3://bucket/table.parquet", out="s3://bucket/out", **keys)


def files(bucket):
    return {name.split("/")[2] for name in bucket.fs.find("bucket/out")}


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("moment", ["while fitting", "just before the write"])
def test_a_run_that_is_overtaken_starts_again_from_the_winner(
    job, bucket, monkeypatch, first, moment
):
    if not first:
        run(job(k=2))
    module, name = (
        (choose, "stability") if moment == "while fitting" else (pointer, "_pointer_bytes")
    )
    real, winners = getattr(module, name), []

    def overtaken(*args):
        monkeypatch.setattr(module, name, real)
        answer = real(*args)
        winners.append(run(job(k=3)))
        return answer

    monkeypatch.setattr(module, name, overtaken)
    loser = run(job(k=4))
    assert loser.metrics["previous"] == str(winners[0].path)
    assert loser.metrics["models"]["kmeans"]["new_ids"] == [3]
    assert json.loads((bucket / "out/latest.json").read_text())["run"].endswith(loser.path.name)
    assert (
        len(published_runs(bucket / "out"))
        == len(list((bucket / "out/runs").iterdir()))
        == 3 - first
    )
    assert files(bucket) == {"latest.json", "runs"}


def test_unchanged_runs_retention_and_dead_drafts_on_a_store(job, bucket, write):
    dead, live = "20200101T000000000000Z-dead", "29990101T000000000000Z-11fe"
    for name in (dead, live):
        (bucket / f"out/.work/{name}/unpublished").write_text("")
        (bucket / f"out/runs/{name}/metrics.json").write_text("{}")
    first = run(job(k=3))
    assert run(job(k=3)).path == first.path
    bucket.fs.put(write(blobs(500, k=3, seed=1)[0]), "bucket/table.parquet")
    second = run(job(k=3, retain=1))
    assert {path.name for path in (bucket / "out/runs").iterdir()} == {live, second.path.name}
    assert second.path != first.path
