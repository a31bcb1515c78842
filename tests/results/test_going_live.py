"""Holding, promoting and rolling back, as docs/going-live.md tells them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable

from clustering import InputError, Job, ScoreJob, run
from clustering.job.files import make_job
from clustering.job.require import parse_require
from clustering.results.descriptions.requirements import unmet
from clustering.results.output import pointer, table
from clustering.results.output.pointer import latest_run
from clustering.results.output.retention import list_runs
from clustering.stages.promote import promote
from tests.results.test_formats import SAMPLES


@pytest.fixture
def train(write):
    """Fit one cluster to each of the groups at these `places` on a line."""

    def train(*places, **keys):
        x = np.repeat(places, 40) + np.tile(np.linspace(0, 1, 40), len(places))
        if not Path(data := f"{places}.parquet").exists():
            write(path=data, x=x, customer_id=np.arange(len(x)))
        return run(Job(**{"data": data, "out": "out", "k": len(places), "restarts": 1} | keys))

    return train


@pytest.fixture
def score(train, write):
    """Score so many `rows` on a day of March, after a first fit."""
    train(0, 50)

    def score(day, rows=80, **keys):
        if not Path(data := f"{day}-{rows}.parquet").exists():
            write(path=data, x=np.linspace(0, 50, rows), customer_id=np.arange(rows))
        usual = {"fitted": "out", "out": "scores", "table": "labels", "date": f"2026-03-{day:02}"}
        return run(ScoreJob(data=data, **usual | keys))

    return score


def by_day(column):
    rows = pa.table(DeltaTable("labels").scan()).select(["date", column]).to_pylist()
    days = {(row["date"].day, row[column]) for row in rows}
    assert len(days) == len(dict(days))
    return dict(days)


def listing(out="out"):
    return {each["run"]: each for each in list_runs(Path(out).resolve())}


def ids(result):
    return result.metrics["models"]["kmeans"]["ids"]


MODEL = {"k": 3, "verdict": "weak", "sizes": [10, 30, 60], "stability": [0.9, 0.7, 1]}
REFIT = {
    "rows": {"used": 100},
    "drift": {"alert": True},
    "models": {"a": MODEL | {"retired_ids": [4]}},
}


@pytest.mark.parametrize(
    ("met", "failed", "value"),
    [
        ("rows >= 100", "rows > 100", "100"),
        ("rows_ratio = 0.25", "rows_ratio >= 0.5", "0.25"),
        ("k <= 3", "k != 3", "3"),
        ("verdict <> 'none'", "verdict == 'clear'", "'weak'"),
        ("stability >= 0.7", "stability > 0.8", "0.7"),
        ("smallest == 0.1", "smallest > 0.2", "0.1"),
        ("largest == .6", "largest < 0.5", "0.6"),
        ("retired < 2", "retired == 0", "1"),
        ("drift == TRUE", "drift == false", "true"),
    ],
)
def test_each_figure_is_compared_and_a_failure_gives_its_value(met, failed, value):
    found = unmet(parse_require(f"{met} and {failed}"), REFIT, {"rows": {"used": 400}})
    assert found == {failed: f"{failed.split()[0]} is {value}, but {failed} is required."}


def test_every_model_is_judged_and_a_figure_that_is_lacking_fails_nothing():
    first = {"rows": {"used": 100}, "models": {"a": MODEL | {"k": 2}, "b": MODEL}}
    conditions = parse_require("rows_ratio > 9 and retired > 9 and drift == true and k > 2")
    assert unmet(conditions, first, {}) == {"k > 2": "k of a is 2, but k > 2 is required."}


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--require", "row_ratio > 0.5", 'Did you mean "rows_ratio"?\n'),
        ("--require", "k > 2 or k < 9", "joined by and"),
        ("--require", "k > '2'", "a number"),
        ("--require", "rows == true", "a number"),
        ("--require", "largest < 60", "from 0 to 1"),
        ("--require", "verdict == 'good'", "'clear', 'weak'"),
        ("--require", "verdict >= 'weak'", "== or !="),
        ("--require", "drift == 0", "true, false"),
        ("--date", "2026-03-07..2026-03-01", "first day first"),
        ("--date", "2026-02-01..2026-02-30", "a range such as"),
        ("--date", "2026-03-01..2062-03-01", "ten years"),
    ],
)
def test_a_wrong_condition_or_range_is_refused_before_anything_is_read(
    command, flag, text, message
):
    refused = command("run absent.parquet", flag, text)
    assert refused.status == 2 and message in refused.err and not any(Path().iterdir())


def test_a_run_that_fails_is_whole_and_changes_nothing(train, command):
    good, pointed = train(0, 50, 100), Path("out/latest.json").read_bytes()
    train(0, 900, out="elsewhere")
    line = "run --out out --k 2 --json --require k>0 --require", "retired == 0", "(0, 900).parquet"
    for _ in range(2):
        result = command(*line)
        metrics = json.loads(result.out)
        assert (result.status, metrics["held"]) == (3, ["retired == 0"])
        for text in (result.err, Path(metrics["path"], "report.html").read_text()):
            assert "retired is 2, but retired == 0 is required" in text
    assert Path("out/latest.json").read_bytes() == pointed
    assert Path("out/latest").resolve() == good.path and "held" not in good.metrics
    assert train(0, 50, 100).unchanged
    refit = train(0, 50, 100, 150)
    assert (refit.metrics["previous"], ids(refit)) == (str(good.path), [0, 1, 2, 3])
    assert [each["held"] for each in listing().values()] == [[], *[["retired == 0"]] * 2, []]

    assert command("promote out", metrics["path"]).err.count("gave its new ids (3)") == 1
    assert command(*line).status == 0  # it is the live run now, and stands


def test_a_first_run_can_be_held_and_promoted_without_its_data(write, command):
    held = command("run --k 2 --out out --hold", write(x=[1, 2, 8, 9]))
    [name] = listing()
    assert held.status == 0 and f"promote {Path('out').resolve()} {name}" in held.out
    assert not latest_run(Path("out")) and "held" in command("runs out").out
    Path("table.parquet").unlink()
    assert command("promote out", name).out == f"{name} is live.\n"
    assert Path("out/latest").resolve().name == latest_run(Path("out")).name == name
    assert "held" not in command("runs out").out


def test_after_a_rollback_ids_and_names_carry_on_and_the_bad_ids_stay_unused(train, command):
    good = train(0, 50, 100)
    command("name out 0=Loyal 1=New 2=Lapsed")
    bad, worse = train(0, 900, 2000), train(5000, 6000, previous="none")
    assert ids(bad) == [0, 3, 4] and ids(worse) == [0, 1]
    assert command("promote out", good.path.name).status == 0
    mended = train(0, 50, 100, 900)
    assert (
        ids(mended)
        == ids(run(make_job({"out": "again"}, mended.path / "job.yaml")))
        == [0, 1, 2, 5]
    )
    assert mended.models["kmeans"].names[:3] == ("Loyal", "New", "Lapsed")

    runs = listing()
    first, again = runs[good.path.name]["live"]
    periods = [first, *runs[bad.path.name]["live"], *runs[worse.path.name]["live"], again]
    periods += runs[mended.path.name]["live"]
    assert [p["until"] for p in periods] == [*(p["since"] for p in periods[1:]), None]
    assert [p["promoted"] for p in periods] == [False, False, False, True, False]


def test_a_run_that_was_rolled_back_outlasts_its_stale_marker(train):
    good, bad = train(0, 50), train(0, 900)
    Path(f"out/.work/{bad.path.name}.draft").mkdir(parents=True)  # its writer died at the end
    promote(good.path.parents[1], good.path.name)
    train(0, 50, 100)
    assert bad.path.name in listing()


def test_the_record_forgets_only_old_periods_that_were_no_promotion(train, monkeypatch):
    monkeypatch.setattr(pointer, "_MOST_PERIODS", 1)
    held = train(0, 50, hold=True).path
    promote(held.parents[1], held.name)
    names = [train(0, 50, force=True).path.name for _ in range(3)]
    assert [p.run for p in pointer.read_pointer(Path("out")).history] == [held.name, *names[1:]]


def test_held_runs_and_live_ones_are_retained_apart(train):
    live = [train(0, 50, force=True).path.name for _ in range(3)]
    promote(Path("out").resolve(), live[0])
    held = [train(0, 50, hold=True, retain=2).path.name for _ in range(3)]
    assert list(listing()) == [*live, *held[1:]]
    last = train(0, 50, force=True, retain=2).path.name
    assert list(listing()) == [live[2], *held[1:], last]


def test_promote_refuses_what_is_no_whole_run_of_the_folder(train, score, command):
    scored, held, live = score(1), train(0, 50, hold=True), latest_run(Path("out"))
    (held.path / "kmeans/model.json").unlink()
    for words in (["out", scored.path], ["out", held.path], ["absent", live], ["out", ".."], []):
        refused = command("promote", *words)
        assert (refused.status, refused.err.count("\n")) == (2, 1)
    assert latest_run(Path("out")) == live and not Path("absent").exists()


def test_a_damaged_live_run_can_be_rolled_back(train):
    good, bad = train(0, 50), train(0, 900)
    for file in ("metrics.json", "kmeans/model.json"):
        (bad.path / file).write_text("{")
    promote(good.path.parents[1], good.path.name)
    assert train(0, 50).unchanged


def test_halved_rows_and_an_old_training_date_are_warned_of(train):
    def warned(result):
        return [w for w in result.metrics["warnings"] if "live" in w]

    assert not warned(train(0, 50, 100, 150, date="2026-03-09"))
    assert not warned(train(0, 50, 100, 150, date="2026-03-02", hold=True))
    [rows] = warned(halved := train(0, 50, date="2026-03-09"))
    [date] = warned(train(0, 50, 100, date="2026-03-02"))
    assert "80 rows" in rows and "160" in rows
    assert "--hold" in date and date.endswith(halved.path.name)


def test_promoting_a_scoring_run_commits_its_day_and_no_other(score, command):
    whole = score(1).path.name
    cut = score(1, 10, require="rows_ratio > 0.5").path.name
    later = score(2).path.name
    assert by_day("run") == {1: whole, 2: later} and DeltaTable("labels").version() == 2
    for name in (cut, whole):
        assert command("promote scores", name).status == 0
        assert by_day("run") == {1: name, 2: later}
    shares = (last := score(3)).table("shares.parquet")
    assert shares["run"].unique().to_pylist() == [whole, later, last.path.name]


def test_a_promotion_whose_commit_failed_is_completed_by_another(score, command, monkeypatch):
    first, second = score(1).path.name, score(1, 70).path.name
    with monkeypatch.context() as patch:
        patch.setattr(table, "write_day", lambda *_: Path("absent").read_text())
        assert "promote it again" in command("promote scores", first).err
    assert by_day("run") == {1: second}
    assert command("promote scores", first).status == 0 and by_day("run") == {1: first}
    assert len(listing("scores")[first]["live"]) == 2


def test_a_commit_under_way_does_not_undo_a_rollback(score, bucket, monkeypatch):
    out, commit = bucket / "scores", DeltaTable.create_write_transaction
    good = score(1, out=out).path.name

    def rolled_back(*args, **keys):
        monkeypatch.setattr(DeltaTable, "create_write_transaction", commit)
        promote(out, good)
        commit(*args, **keys)

    monkeypatch.setattr(DeltaTable, "create_write_transaction", rolled_back)
    score(1, 10, out=out)
    assert by_day("run") == {1: good} and latest_run(out).name == good


def test_the_table_names_the_training_run_however_its_model_was_named(score):
    trained = latest_run(Path("out"))
    shutil.copy(trained / "kmeans/model.json", "copy.json")
    for day, fitted in enumerate(["out", trained / "kmeans/model.json", "scores", "copy.json"], 1):
        score(day, fitted=fitted)
    assert by_day("fitted") == {1: trained.name, 2: trained.name, 3: trained.name, 4: None}


def test_a_range_goes_on_past_bad_days_and_names_them(score, write, command):
    for day, rows in {1: 80, 3: 10, 4: 80}.items():
        write(path=f"2026-03-0{day}.parquet", x=np.linspace(0, 50, rows))
    line = "score out {date}.parquet --out scores --table labels --require rows>50 --date"
    result = command(line, "2026-03-01..2026-03-04", "--json")
    assert result.status == 2 and by_day("run").keys() == {1, 4}
    assert "2 of 4 days are done. Failed: 2026-03-02. Held: 2026-03-03." in result.err
    assert [metrics["date"][-1] for metrics in json.loads(result.out)] == ["1", "3", "4"]
    result = command(line, "2026-03-03..2026-03-04")
    assert result.status == 3 and result.out.startswith("2026-03-03: Held.")
    with pytest.raises(InputError, match=r"Failed: 2026-03-02\. On"):
        run(ScoreJob(fitted="out", data="{date}.parquet", date="2026-03-01..2026-03-03"))


@pytest.mark.parametrize("sample", ["format-1", "format-2", "format-2-nightly"])
def test_a_released_folder_can_be_held_in_and_rolled_back(sample, command):
    shutil.copytree(SAMPLES / sample, ".", dirs_exist_ok=True)
    old, job = latest_run(Path("out")), Job(data="table.parquet", out="out", k=5, restarts=1)
    held = run(job.model_copy(update={"hold": True}))
    assert latest_run(Path("out")) == old
    for name in (held.path.name, old.name):
        assert command("promote out", name).status == 0 and latest_run(Path("out")).name == name
    new = [each.metrics["models"]["kmeans"]["new_ids"] for each in (held, run(job))]
    assert max(new[0]) < min(new[1])
    assert [len(each["live"]) for each in listing().values()] == [2, 1, 1]


def test_a_released_table_takes_a_promoted_day_and_the_old_one_back(command):
    shutil.copytree(SAMPLES / "format-2-nightly", ".", dirs_exist_ok=True)
    before, trained = by_day("run"), latest_run(Path("out")).name
    keys = {"out": "scores", "table": "labels", "date": "2026-03-04", "hold": True}
    held = run(ScoreJob(fitted="out", data="table.parquet", **keys)).path.name
    assert command("promote scores", held).status == 0 and by_day("run") == before | {4: held}
    moved = command("promote scores", before[4])  # its job names the table where it was made
    assert moved.status == 2 and "--table" in moved.err
    assert command("promote scores --table labels", before[4]).status == 0
    assert by_day("run") == before and by_day("fitted") == {3: None, 4: trained}
