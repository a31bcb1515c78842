"""The budget's plan and its refusals. `benchmarks/budget.py` measures the peaks."""

import json
import os
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from clustering import InputError, Job, load_model
from clustering.engine.allowance import SMALLEST
from clustering.features.budget import LIBRARIES, MB, Needs, plan_budget
from clustering.fitting import checkpoint
from clustering.stages import workspace
from clustering.stages.context import open_run
from clustering.stages.load import load
from clustering.stages.memory import plan_memory
from clustering.stages.scan import scan
from tests.reference import blobs

SIZES = st.integers(1, 3000).map(lambda megabytes: megabytes * MB)


@pytest.fixture
def plan(monkeypatch):
    """Plan a job's memory from the footers, as in a process of its own."""
    monkeypatch.setattr(workspace, "foreign_memory", lambda: 0)

    def plan(**keys):
        with open_run(job := Job(data="table", **keys)) as run:
            load(run)
            return plan_memory(scan(run), job, run.space)

    return plan


@pytest.fixture
def long_lists(write):
    """100,000 lists of 1,536."""
    zeros = pa.FixedSizeListArray.from_arrays(np.zeros(5000 * 1536, np.float32), 1536)
    write(v=zeros, path="table/0.parquet")
    for i in range(1, 20):
        os.link("table/0.parquet", f"table/{i}.parquet")


@given(st.builds(Needs, *[SIZES] * 5), st.integers(0, 20_000), st.integers(1, 64))
def test_threads_readers_and_cache_never_get_more_than_the_budget(needs, spare, cores):
    memory = needs.least + spare * MB
    budget = plan_budget(memory, cores, needs, 0)
    free, threads = memory - LIBRARIES - needs.shared, budget.threads
    assert needs.copies + threads * needs.fitting + budget.cache <= free
    assert threads * (needs.reading + budget.reader - SMALLEST) + budget.cache <= free
    assert threads == min(cores, free // needs.reading, (free - needs.copies) // needs.fitting)


def test_one_gigabyte_leaves_a_long_narrow_table_two_threads(write, plan):
    write(np.random.default_rng(0).random((300_000, 16), np.float32), path="table/0.parquet")
    for i in range(1, 40):
        os.link("table/0.parquet", f"table/{i}.parquet")
    assert plan(k="2..12", memory="1GB", workers=2).threads == 2


def test_one_gigabyte_admits_every_model_on_long_lists(long_lists, plan):
    for model in ("kmeans", "gmm", "kmedoids", "hierarchical", "merged", "auto"):
        budget = plan(model=model, memory="1GB", workers=64)
        assert budget.threads < 64 and budget.least < 1000 * MB


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "gmm", "covariance": "full", "k": 2},
        {"model": "merged", "covariance": "full", "k": 2},
        {"model": "hierarchical", "k": 1000},
    ],
)
def test_a_refusal_names_the_least_memory_that_will_do(long_lists, plan, keys):
    with pytest.raises(InputError, match="may use 1,000MB") as refusal:
        plan(memory="1GB", **keys)
    [enough] = map(int, re.findall(r"--memory (\d+)MB", str(refusal.value)))
    assert plan(memory=f"{enough}MB", **keys).threads == 1
    with pytest.raises(InputError, match=f"--memory {enough}MB"):
        plan(memory=f"{enough - 10}MB", **keys)


@pytest.mark.parametrize("keys", [{"keep": "note"}, {"describe": "note"}, {"where": "note != ''"}])
def test_the_plan_counts_long_texts_that_are_no_features(write, plan, keys):
    rows = blobs(10_000, 2)[0].T
    write(x=rows[0], y=rows[1], note=pa.repeat("x" * 4000, 10_000), path="table/0.parquet")
    plain = plan(features=["x", "y"]).least
    assert plan(features=["x", "y"], **keys).least > plain + 2 * 10_000 * 4000


def test_a_wide_diagonal_mixture_is_stored_without_its_zeros(write, fit):
    rows = blobs(120, 800)[0]
    result = fit(write(v=list(rows)), model="gmm", covariance="diag", k=2, restarts=1)
    stored = json.loads((result.path / "gmm/model.json").read_text())
    labels = result.labels()["cluster"]
    variances = [rows[labels == cluster].var(axis=0) for cluster in stored["ids"]]
    assert "covariances" not in stored
    assert stored["variances"] == pytest.approx(np.array(variances), rel=1e-3)
    assert_array_equal(load_model(result.path).predict(pa.table({"v": list(rows)})), labels)


def test_a_checkpoint_is_written_without_a_copy_of_all_fits(monkeypatch):
    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 0)
    state = [list(np.random.default_rng(k).random((10, 10_000))) for k in range(10)]
    _, save = checkpoint.Checkpoint(Path("work")).step()
    tracemalloc.start()
    save(state)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < np.array(state).nbytes / 4
    assert_array_equal(checkpoint.Checkpoint(Path("work")).step()[0], state)
