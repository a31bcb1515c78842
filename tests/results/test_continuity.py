import datetime as dt
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clustering import InputError, Job, ScoreJob, run
from clustering.job.files import make_job

PLACES = {"a": (0, 0), "b": (12, 0), "c": (0, 12), "d": (12, 12), "far": (300, -40)}


def rows(seed, **sizes):
    random = np.random.default_rng(seed)
    groups = [random.normal(PLACES[name], size=(size, 2)) for name, size in sizes.items()]
    return np.vstack(groups) * [1000, 1]


@pytest.fixture(params=["kmeans", "gmm"])
def week(request, write, fit):
    """Refit, and give the id of each group."""

    def week(seed, keys=None, **sizes):
        keys = {"k": len(sizes), "out": "out", "model": request.param} | (keys or {})
        week.run = fit(write(rows(seed, **sizes)), **keys)
        found = week.run.labels().cluster.groupby(np.repeat(list(sizes), list(sizes.values())))
        week.metrics = next(iter(week.run.metrics["models"].values()))
        assert (
            week.metrics["sizes"]
            == week.run.labels().cluster.value_counts()[week.metrics["ids"]].tolist()
        )
        return found.median().astype(int).to_dict()

    return week


def test_segments_keep_their_ids_and_retired_ones_are_never_reused(week):
    assert week(0, a=300, b=200, c=100) == {"a": 0, "b": 1, "c": 2}
    assert week(1, a=100, b=200, c=300) == {"a": 0, "b": 1, "c": 2}
    assert week(2, {"scale": "robust"}, a=200, b=200, c=200, far=90) == {
        "a": 0,
        "b": 1,
        "c": 2,
        "far": 3,
    }
    assert week(3, b=200, c=300) == {"b": 1, "c": 2}
    assert [week.metrics[key] for key in ("previous_k", "new_ids", "retired_ids")] == [
        4,
        [],
        [0, 3],
    ]
    assert week(4, c=100, d=400) == {"c": 2, "d": 4}
    assert week(5, {"model": "kmeans", "k": 3}, a=500, c=100, d=400) == {"a": 5, "c": 2, "d": 4}
    assert week(5, {"previous": "none"}, a=500, c=100, d=400) == {"a": 0, "c": 2, "d": 1}


@pytest.mark.parametrize("shift, ids", [(5, [0, 1, 2]), (0, [0, 1, 3])])
def test_a_tight_cluster_keeps_its_id_if_it_moved_along_with_its_neighbour(write, fit, shift, ids):
    random, sizes = np.random.default_rng(0), [400, 300, 200]
    for places in ([0, 20, 32], [0, 20 + shift, 40]):
        days = random.normal(np.repeat(places, sizes), np.repeat([1, 1, 0.3], sizes))
        found = fit(write(days=days), k=3, out="out").labels().cluster
    assert found[[0, 400, 700]].tolist() == ids


def test_concentric_components_keep_their_ids(write, fit):
    found = []
    for seed, sizes in enumerate([(3000, 1000), (1000, 3000)]):
        spreads = np.repeat([[1.0], [20.0]], sizes, axis=0)
        table = np.random.default_rng(seed).normal(size=(4000, 2)) * spreads
        found.append(
            fit(write(table), k=2, model="gmm", out="out").labels().cluster[: sizes[0]].median()
        )
    assert found == [0, 0]


def test_ids_carry_over_the_features_that_two_runs_share(write, fit):
    fit(write(rows(0, a=300, b=200), z=np.arange(500) % 2 * 0.1), k=2, out="out", scale="none")
    second = fit(write(rows(1, a=200, b=300)), k=2, out="out", scale="none")
    assert second.labels().cluster[[0, 499]].tolist() == [0, 1]
    assert list(second.metrics["drift"]["features"]) == ["x0", "x1"]
    assert fit(write(p=np.arange(9.0)), k=2, out="out").models["kmeans"].ids.tolist() == [2, 3]


def test_the_last_model_is_one_more_start_and_never_the_only_one(write, fit):
    write(np.random.default_rng(0).random((3000, 6)))
    good = fit(k=20, restarts=20, tol=0, out="out").metrics["models"]["kmeans"]["objective"]
    again = fit(k=20, restarts=2, max_iter=1, out="out")
    assert again.metrics["models"]["kmeans"]["objective"] <= good * (1 + 1e-6)
    assert "previous" in set(pd.read_parquet(again.path / "sweep.parquet").origin)

    fit(write(rows(0, a=900)), k=4, out="poor")
    better = fit(write(rows(1, a=200, b=200, c=200, d=200)), k=4, out="poor")
    assert better.metrics["models"]["kmeans"]["sizes"] == [200] * 4


def test_a_stored_job_repeats_its_run_with_the_ids_that_it_carried_on(week):
    week(0, a=300, b=200, c=100)
    week(1, a=100, b=200, d=300)
    job = make_job({"out": "elsewhere"}, week.run.path / "job.yaml")
    assert job.date and job.previous == week.run.metrics["previous"]
    assert run(job).labels().equals(week.run.labels())
    assert run(make_job({}, week.run.path / "job.yaml")).unchanged


def test_an_unchanged_run_stands_until_something_that_matters_changes(write, fit, command):
    file = write(rows(0, a=50, b=50), "lake/a.parquet")
    paths = [fit("lake", k=2, out="out").path]

    def is_new(**keys):
        paths.append(fit("lake", **{"k": 2, "out": "out"} | keys).path)
        return paths[-1] != paths[-2]

    assert not is_new() and not is_new(workers=1, memory="3GB", date="2020-01-01")
    assert is_new(force=True) and is_new(seed=1) and is_new() and not is_new()
    assert is_new(previous="none") and not is_new(previous="none")
    times = Path(file).stat()
    write(rows(1, a=50, b=50), file)
    os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert is_new()
    write(rows(2, a=5), "lake/b.parquet")
    assert is_new()

    line = "score out lake --out scores"
    assert ["run stands" in command(line).out for _ in range(2)] == [False, True]
    assert is_new(k=3) and "run stands" not in command(line).out


def test_runs_lists_the_history(write, fit, command):
    made = [fit(write(rows(0, a=300, b=size)), k=2, out="out").path for size in (300, 900)]
    listed = json.loads(command("runs out --json").out)
    assert [(r["path"], r["rows"], r["drift"], r["latest"]) for r in listed] == [
        (str(made[0]), 600, None, False),
        (str(made[1]), 1200, True, True),
    ]
    assert all(path.name in command("runs out").out for path in made)
    assert command("runs nowhere").status == command("runs").status == 2


def test_retention_is_off_by_default_and_removes_only_our_old_runs(write, fit):
    write(rows(0, a=50, b=50))
    made = [fit(k=2, out="out", force=True).path for _ in range(4)]
    runs = made[0].parent
    assert sorted(runs.iterdir()) == made
    theirs = [
        runs / "notes",
        runs / "20200101T000000000000Z-aaaa",
        runs / "20200101T000000000000Z-bbbb",
    ]
    shutil.copytree(made[0], theirs[0])
    theirs[1].mkdir()
    theirs[2].symlink_to(theirs[0])
    latest = fit(k=2, out="out", force=True, retain=2, previous=made[0]).path
    assert set(runs.iterdir()) == {*theirs, made[0], made[-1], latest}


def test_a_previous_run_that_is_gone_is_an_error_with_a_way_out(write, fit):
    shutil.rmtree(fit(write(rows(0, a=50, b=50)), k=2, out="out").path)
    with pytest.raises(InputError, match="--previous none"):
        fit(k=2, out="out")
    assert fit(k=2, out="out", previous="none").metrics["previous"] is None


def test_a_path_holds_the_day_in_the_jobs_time_zone(write, fit):
    moment = dt.datetime(2026, 3, 1, 2, tzinfo=dt.UTC)
    job = Job(
        data="d={date-1}/{date}/{date + 2}", where="day < '{date}'", timezone="America/New_York"
    )
    assert job.dated(moment).data == ("d=2026-02-27/2026-02-28/2026-03-02",)
    assert job.dated(moment).where == "day < '2026-02-28'"
    model = fit(write(rows(0, a=30, b=40), "2026-01-31.parquet"), k=2)
    scored = run(
        ScoreJob(fitted=model.path, data="{date-1}.parquet", date="2026-02-01", out="s/{date}")
    )
    assert scored.path.is_relative_to(Path("s/2026-02-01").resolve())


@pytest.mark.parametrize("more", [{}, {"noise": np.arange(600) / 1000}])
def test_moves_count_the_new_rows_by_both_models(write, fit, more):
    keys = {"out": "out", "scale": "none"}
    before = fit(write(rows(0, a=300, b=200, c=100) / [1000, 1]), k=2, **keys)
    after = fit(write(rows(1, a=100, b=200, c=300) / [1000, 1], **more), k=3, **keys)
    earlier = before.models["kmeans"].predict(pd.read_parquet("table.parquet"))
    expected = after.labels().groupby([earlier, "cluster"]).size().to_dict()
    moves = after.table("kmeans", "moves.parquet").to_pandas()
    assert moves.set_index(["previous_cluster", "cluster"]).rows.to_dict() == expected
    assert len(expected) == 3
    assert moves.previous_segment.unique().tolist() == before.metrics["models"]["kmeans"]["names"]


def test_moves_hold_rows_to_their_known_classes_when_a_feature_is_added(write, fit):
    random, groups = np.random.default_rng(0), np.arange(600) % 2
    known = np.where(np.arange(600) < 500, np.array(["a", "b"])[groups], None)
    write(x=random.normal(groups), y=random.normal(size=600), known=known)
    keys = {"model": "gmm", "k": 2, "label": "known", "out": "out"}
    before, after = fit(features="x", **keys), fit(features=["x", "y"], **keys)
    moves = after.table("gmm", "moves.parquet").to_pandas()
    pairs = pd.DataFrame({"then": before.labels().cluster, "now": after.labels().cluster})
    counted = moves.set_index(["previous_cluster", "cluster"]).rows
    assert counted.to_dict() == pairs.value_counts().to_dict()


def test_a_refit_names_a_column_whose_unit_has_changed(write):
    seconds = np.repeat([60.0, 600.0], 20) + np.arange(40) % 7

    def notes(wait):
        result = run(Job(data=write(wait=wait), features=["wait"], k=2, restarts=1))
        return [note for note in result.metrics["warnings"] if "previous run it held" in note]

    assert notes(seconds * 1e9) == notes(seconds * 1.1e9) == []
    [note] = notes(seconds.astype("timedelta64[s]"))
    assert note.startswith('Column "wait" holds durations, in seconds, but')
