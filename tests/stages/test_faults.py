import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from clustering import InputError, Job, run
from clustering.fitting import checkpoint, passes
from clustering.fitting.encoding import decode
from clustering.fitting.routes import Routes
from clustering.results.output.pointer import latest_run
from clustering.results.output.retention import published_runs
from clustering.results.stored.run import Run
from clustering.stages import choose
from tests.processes import BIN, assert_same_bits, eventually, found, started
from tests.reference import blobs

SLOW = (
    "run table.parquet --k 8,9 --restarts 2 --tol 0 --max-iter 120 --search full "
    "--scratch scratch --memory 1MB"
)


@pytest.fixture
def shapeless(write):
    """Rows without groups, on which K-means takes hundreds of passes."""
    return write(np.random.default_rng(0).normal(size=(300_000, 4)))


def refining(out):
    return lambda: found(out, ".work/checkpoints/*/1.json")


def test_a_kill_at_any_step_leaves_a_whole_run_and_the_next_run_tidies_up(write):
    write(blobs(300)[0])
    script = Path(__file__).with_name("crashing.py")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    seen = result.stdout.split()
    assert seen.count("old") > 20 and seen.count("new") > 10
    assert seen == sorted(seen, reverse=True)


def test_a_killed_run_resumes_and_only_its_scratch_is_removed(shapeless, command, fit):
    assert command(f"{SLOW} --out whole").status == 0
    with started(f"clustering {SLOW} --out out") as process:
        eventually(refining("out"))
        process.send_signal(signal.SIGSTOP)
        blocks = sorted(Path("scratch").rglob("*.block"))
        fit(k=2, scratch="scratch")
        assert blocks and blocks == sorted(Path("scratch").rglob("*.block"))
    assert latest_run(Path("out")) is None and blocks[0].exists()

    assert "resuming from the checkpoint" in command(f"{SLOW} --out out").err
    whole, resumed = (Run(latest_run(Path(out))) for out in ("whole", "out"))
    assert_same_bits(resumed, whole)
    assert resumed.metrics["passes"] < whole.metrics["passes"]
    assert not any(Path("scratch").iterdir()) and not Path("out/.work").exists()


@pytest.fixture
def interrupt(monkeypatch):
    """Run a job that saves every pass, and stop it in its third."""

    def interrupt(job):
        def count(message, number, *_):
            if number == 7:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(checkpoint, "_LEAST_SECONDS", 0)
            patch.setattr(checkpoint, "_WORK_TO_SAVING", 0)
            patch.setattr(passes.log, "debug", count)
            run(job)
        assert refining(job.out)()

    return interrupt


@pytest.mark.parametrize("change", ["nothing", "seed", "rows", "checkpoint"])
def test_a_checkpoint_serves_only_its_own_job_and_input(write, interrupt, caplog, change):
    keys = {"k": 5, "model": ["kmeans", "gmm"], "covariance": ["full", "diag"], "restarts": 2}
    job = Job(data=write(blobs(40_000, spread=1.5)[0]), out="out", tol=1e-7, max_iter=15, **keys)
    interrupt(job)
    if change == "seed":
        job = job.model_copy(update={"seed": 1})
    elif change == "rows":
        write(blobs(40_000, spread=1.5, seed=1)[0])
    elif change == "checkpoint":
        for file in Path("out").glob(".work/checkpoints/*/*"):
            file.write_bytes(file.read_bytes()[:-9])
    with caplog.at_level("INFO", "clustering"):
        assert_same_bits(run(job), run(job.model_copy(update={"out": "fresh"})))
    assert ("resuming" in caplog.text) == (change == "nothing")


def test_a_checkpoint_can_make_nothing_but_parts_of_fits():
    for module, name in [("pathlib", "Path"), ("clustering.models.iteration", "deque")]:
        with pytest.raises(TypeError, match="no part of a fit"):
            decode({"record": [module, name, []]})


def test_runs_into_one_folder_take_turns_and_carry_on_each_others_ids(shapeless):
    with started(f"clustering {SLOW} --out out") as first:
        eventually(refining("out"))
        first.send_signal(signal.SIGSTOP)
        with started("clustering run table.parquet --k 12 --restarts 1 --out out") as second:
            eventually(lambda: "waiting for another run" in second.said())
            first.send_signal(signal.SIGCONT)
            assert (first.wait(), second.wait()) == (0, 0)
    earlier, later = published_runs(Path("out").resolve())
    assert later.metrics["previous"] == str(earlier.path)
    assert min(later.metrics["models"]["kmeans"]["new_ids"]) == len(earlier.models["kmeans"].ids)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_search_that_would_take_many_minutes(write, stop):
    write(np.random.default_rng(0).normal(size=(30_000, 20)))
    line = "clustering run table.parquet --model gmm --k 60 --tol 0 --max-iter 100000 --scratch s"
    with started(line) as process:
        eventually(lambda: "prepare took" in process.said())
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(2)
        process.send_signal(stop)
        assert process.wait(60) == 1
    assert process.said().endswith("error: interrupted.\n") and "Traceback" not in process.said()
    assert not Path("clustering-output").exists() and not any(Path("s").iterdir())


def with_files_of_at_most(size, line):
    """To a process, a limit on the size of files is a disk that fills up."""
    return subprocess.run(
        [BIN / "clustering", *line.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # Python would keep a cut-off file
        capture_output=True,
        text=True,
    )


def test_a_full_scratch_disk_costs_time_and_nothing_else(write, fit):
    whole = fit(write(blobs(60_000, 30)[0], group_rows=20_000), k=4)
    line = "run table.parquet --k 4 --restarts 3 --memory 1MB --out out"
    result = with_files_of_at_most(500_000, line)
    assert result.returncode == 0 and "scratch disk is full" in result.stderr
    assert_same_bits(Run(latest_run(Path("out"))), whole)


def test_text_that_scratch_has_no_room_for_is_converted_beside_the_output(fit, monkeypatch):
    pd.DataFrame(blobs()[0], columns=list("abc")).to_csv("table.csv", index=False)
    whole, real = fit("table.csv", k=4), Path.open

    def full(path, *args, **options):
        if path.parent.name.startswith("clustering-scratch"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, *args, **options)

    monkeypatch.setattr(Path, "open", full)
    result = fit("table.csv", k=4)
    assert "scratch disk is full" in result.metrics["warnings"][0]
    assert_same_bits(result, whole)


def test_spilling_leaves_some_of_the_disk_free(write, fit, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**7))
    warnings = fit(write(blobs()[0]), k=4, memory="1MB").metrics["warnings"]
    assert any("scratch disk is full" in warning for warning in warnings)


def test_blocks_that_vanish_from_scratch_are_decoded_again(write, fit, monkeypatch):
    whole, real = fit(write(blobs(150_000)[0]), k=4), Routes.refine

    def after_a_purge(*args):
        assert [file.unlink() for file in Path("scratch").rglob("*.block")]
        return real(*args)

    monkeypatch.setattr(Routes, "refine", after_a_purge)
    assert_same_bits(fit(k=4, memory="1MB", scratch="scratch"), whole)


def test_a_full_output_disk_is_a_clear_failure_that_publishes_nothing(write, fit):
    old = fit(write(blobs(60_000)[0]), k=2, out="out")
    result = with_files_of_at_most(200_000, "run table.parquet --k 3 --out out")
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "no room left on this disk" in result.stderr.splitlines()[-1]
    assert list(Path("out/runs").resolve().iterdir()) == [old.path]
    assert json.loads(Path("out/latest.json").read_text())["run"].endswith(old.path.name)


def test_an_input_that_is_rewritten_during_the_run_fails_it(shapeless, write):
    with started(f"clustering {SLOW} --out out") as process:
        eventually(refining("out"))
        write(np.random.default_rng(1).normal(size=(300_000, 4)))
        assert process.wait() == 2
    assert "table.parquet: this file was changed or removed during the run" in process.said()
    assert not Path("out").exists()


@pytest.mark.parametrize("change", ["truncated", "removed", "joined"])
def test_only_a_change_to_the_runs_own_files_fails_it(write, fit, monkeypatch, change):
    file, stability = Path(write(blobs()[0], "lake/a.parquet")), choose.stability
    acts = {
        "truncated": lambda: file.write_bytes(b"PAR1"),
        "removed": file.unlink,
        "joined": lambda: write(blobs()[0], "lake/b.parquet"),
    }
    monkeypatch.setattr(choose, "stability", lambda *args: (acts[change](), stability(*args))[1])
    if change == "joined":
        assert fit("lake", k=4).metrics["rows"]["read"] == 3000
    else:
        with pytest.raises(InputError, match=r"a\.parquet: this file was changed or removed"):
            fit("lake", k=4)
