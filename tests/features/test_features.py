import operator
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from clustering import Job
from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.features.moments import Moments
from clustering.features.sample import Sample, draw_sample
from clustering.stages.context import open_run
from clustering.stages.load import load
from clustering.stages.prepare import prepare
from clustering.stages.scan import scan
from tests.reference import blobs, block_of


@given(cuts=st.lists(st.integers(0, 500), max_size=6), offset=st.sampled_from([0, 1e9]))
def test_moments_of_any_split_are_numpys_of_the_whole(cuts, offset):
    random = np.random.default_rng(0)
    values, weights = random.normal(offset, 1, 500), random.uniform(0, 2, 500)
    values[::7], values[3] = np.nan, np.inf
    parts = zip(np.split(values, sorted(cuts)), np.split(weights, sorted(cuts)), strict=True)
    moments = reduce(operator.add, (Moments.of([part], weight) for part, weight in parts))
    finite = np.isfinite(values)
    assert_allclose(moments.mean, np.average(values[finite], weights=weights[finite]))
    assert_allclose(
        moments.variance, np.cov(values[finite], aweights=weights[finite], ddof=0), 1e-6
    )


def sample_of(block, pieces, distinct=2, seed=0):
    rows = dask_rows([part.copy() for part in np.array_split(block, pieces, axis=1)], block.dtype)
    return draw_sample(rows, distinct, seed, Workers(2))


def test_the_sample_follows_the_seed_and_not_the_blocks():
    block = block_of(blobs(100_000)[0])
    assert_array_equal(sample_of(block, 1).block, sample_of(block, 7).block)
    assert (
        sample_of(block, 1).block[0, :5].tolist()
        != sample_of(block, 1, seed=1).block[0, :5].tolist()
    )


def test_sums_over_the_sample_estimate_sums_over_the_table():
    block = block_of(blobs(200_000)[0], np.random.default_rng(1).exponential(size=200_000) ** 3)
    sample = sample_of(block, 3).block
    assert sample.shape[1] == 2**15
    assert_allclose(sample[:-1] ** 2 @ sample[-1], block[:-1] ** 2 @ block[-1], rtol=0.02)


def test_distinct_rows_that_the_draw_missed_are_counted_and_added():
    rows = np.r_[np.tile([-1.0, 1.0], 300_000), 0.001, 0.002, 0.003]
    sample = sample_of(block_of(rows), 4, distinct=9)
    assert sample.distinct == len(np.unique(sample.block[0])) == 5


def test_resolution_is_the_step_of_rounded_columns_and_tiny_for_others():
    random = np.random.default_rng(0)
    counts = np.r_[random.poisson(5, 4900), np.full(100, 5.37)]
    prices, smooth = random.lognormal(1, 1, 5000).round(2), random.normal(size=5000)
    found = Sample(block_of(np.c_[counts, prices, smooth]), True, 2).resolution
    assert_allclose(found, [1, 0.01, 0], atol=1e-9)


@pytest.mark.parametrize(("memory", "spills"), [("1MB", True), ("64GB", False)])
def test_files_become_a_standardized_dask_array(write, memory, spills):
    rows = blobs(150_000)[0] + 1e9
    job = Job(data=write(rows, group_rows=100_000), memory=memory, scratch="scratch")
    with open_run(job) as run:
        load(run)
        array = prepare(run, scan(run)).rows
        assert array.numblocks == (3, 1)
        assert_allclose(array[:, :3].compute(), (rows - rows.mean(0)) / rows.std(0), atol=1e-5)
        assert any(Path("scratch").rglob("*.block")) == spills
    assert not any(Path("scratch").iterdir())
