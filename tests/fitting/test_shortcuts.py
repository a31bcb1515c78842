"""Skipped work changes no result."""

import pickle
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.tables import blobs
from clustering.engine.graphs import dask_rows
from clustering.engine.workers import Workers
from clustering.fitting.bound_cache import BoundCache
from clustering.fitting.passes import fit_rows
from clustering.models.bounds import Bounds
from clustering.models.contract import Settings
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture import Mixture
from tests.reference import block_of, nearest


@given(
    n=st.sampled_from([1, 255, 256, 3000]),
    d=st.integers(1, 9),
    k=st.integers(1, 40),
    dtype=st.sampled_from([np.float32, np.float64]),
    offset=st.sampled_from([0, 30, 20_000]),
    unit=st.sampled_from([1e-15, 1, 1e15]),
)
def test_bounds_have_the_nearest_centres_wherever_they_go(n, d, k, dtype, offset, unit):
    random = np.random.default_rng([n, d, k])
    block = block_of(random.normal(offset, 1, (n, d)) * unit, dtype=dtype)
    centers, bounds = random.normal(offset, 1, (k, d)) * unit, Bounds()
    for step in [0, 1e-7, 0.001, 0.003, 0.01, 0.01, 0, 0.03, 1, *[0.002] * 8]:
        centers = centers + random.normal(0, step, (k, d)) * unit
        bounds.update(block, centers)
        assert_array_equal(bounds.labels, nearest(block[:-1].T, centers)[0])


def test_rows_whose_margin_holds_are_not_read():
    block, centers, bounds = block_of(np.repeat([0, 10], 256)), np.array([[0.0], [10]]), Bounds()
    bounds.update(block, centers)
    swapped = np.ascontiguousarray(block[:, ::-1])
    bounds.update(swapped, centers + 1)
    assert bounds.labels[0] == 0
    bounds.update(swapped, centers - 4)
    assert bounds.labels[0] == 1


@pytest.mark.parametrize("heavy", [1, 1e18])
@pytest.mark.parametrize("far", [1, 1e9])
def test_every_iteration_is_lloyds(heavy, far):
    """Also where a row that outweighs all others leaves a cluster, and takes its digits along."""
    rows, weights = blobs(4000, 3, 6).astype(float), np.random.default_rng(0).random(4000)
    rows[-3:] *= np.array([[far], [far**0.6], [far**0.3]])
    weights[100:110] *= heavy
    centers, history = [rows[:6]], []
    for _ in range(31):
        labels, squares = nearest(rows, centers[-1])
        members = np.eye(6)[labels].T * weights
        centers.append(members @ rows / members.sum(axis=1, keepdims=True))
        history.append(weights @ squares)

    fit = fit_block(KMeans(rows[:6]), block_of(rows, weights), Stop(30, 0))

    assert_allclose(fit.history, history[: len(fit.history)], rtol=1e-9)
    assert_allclose(fit.model.centers, centers[fit.iterations], rtol=1e-7)
    assert_array_equal(fit.statistics.count, np.bincount(nearest(rows, fit.model.centers)[0]))
    assert fit.iterations > 2


def test_the_bits_are_the_same_with_all_bounds_some_or_none():
    rows = blobs(30_000, 5, 7)
    array = dask_rows([block_of(part, dtype=np.float32) for part in np.split(rows, 12)], np.float32)
    starts, found = [KMeans(rows[:k].astype(float)) for k in (4, 7)], []
    for threads, room in [(1, 10**9), (2, 100_000), (5, 0)]:
        workers = Workers(threads)
        workers.room = room
        fits = fit_rows(starts, array, Stop(25, 0), workers)
        found.append([(fit.history, fit.model.centers.tobytes()) for fit in fits])
    assert found[0] == found[1] == found[2]


def test_a_bound_cache_keeps_within_its_room_and_travels_empty():
    class Spy:
        def summarize(self, block, bounds):
            known = bool(bounds.nbytes)
            bounds.update(block, np.zeros((1, 1)))
            return known

    block, cache = block_of(np.zeros(1000), dtype=np.float32), BoundCache(20_000)
    three = dict.fromkeys(range(3), Spy())
    assert cache.summarize(three, block, 0) == [False, False, False]
    assert cache.summarize(three, block, 0) == [True, True, False]
    assert cache.summarize({2: Spy()}, block, 0) == [False]
    assert cache.summarize({2: Spy()}, block, 0) == [True]
    sent = pickle.dumps(cache)
    assert len(sent) < 200
    assert [pickle.loads(sent).summarize({2: Spy()}, block, 0) for _ in "ab"] == [[False], [True]]


@pytest.mark.parametrize("kind", ["full", "diag", "tied", "spherical"])
def test_momentum_reaches_the_likelihood_of_plain_em_sooner_and_never_falls(kind):
    rows = blobs(5000, 2, 5).astype(float)
    block = block_of(rows)
    [start] = Mixture.starts(rows[:5], block, Settings(covariance=(kind,)))
    plain, quick = (fit_block(start, block, Stop(60, 0, momentum)) for momentum in (False, True))
    assert quick.history[30] >= plain.history[-1]
    assert (np.diff(quick.history) >= 0).all()
    for found, expected in zip(
        *map(astuple, (quick.statistics, quick.model.summarize(block))), strict=True
    ):
        assert_array_equal(found, expected)
