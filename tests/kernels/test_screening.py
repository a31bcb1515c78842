"""Labels from products in 8 bits are those of float64 distances."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from benchmarks.tables import topics
from clustering.arrays import as_block
from clustering.kernels.byte_products import HAS_BYTE_PRODUCTS, LARGEST_UNSIGNED
from clustering.kernels.ranking import BOUND, LABEL
from clustering.kernels.screening import encode, screen
from clustering.kernels.tiles import TILE, fill_tile, new_tile
from clustering.models.bounds import Bounds
from clustering.models.kmeans import KMeans
from tests.processes import ROOT

pytestmark = pytest.mark.skipif(not HAS_BYTE_PRODUCTS, reason="this processor ranks in float32")


def assert_exact(rows, centers):
    rows = rows.astype(np.float32)
    squares = cdist(rows, centers, "sqeuclidean")
    labels = KMeans(centers).labels(as_block(rows, np.float32))
    assert (squares[np.arange(len(rows)), labels] <= squares.min(axis=1) * (1 + 1e-13)).all()
    return labels, squares


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(1, 600),
    st.integers(48, 130),
    st.integers(128, 200),
    st.sampled_from([1e-30, 1e-18, 1e-6, 1, 1e9, 1e17, 1e30]),
    st.sampled_from([0, 30, 1e6]),
    st.sampled_from([0, 1, 4]),
)
def test_any_scale_offset_and_tails_give_the_labels_of_float64(n, d, k, scale, offset, tails):
    random = np.random.default_rng([n, d, k])
    points = random.normal(size=(n + k, d)) * random.lognormal(0, tails / 4, (n + k, 1))
    points = (points * random.lognormal(0, tails / 4, d) + offset) * scale
    assert_exact(points[:n], points[n:])


def test_a_tie_goes_to_the_first_centre():
    random = np.random.default_rng(0)
    rows, centers = random.integers(2, size=(700, 64)), random.integers(2, size=(150, 64))
    labels, squares = assert_exact(rows, np.vstack([centers, centers[:50]]).astype(float))
    assert_array_equal(labels, squares.argmin(axis=1))


def screened(rows, centers):
    block = as_block(rows[:TILE], np.float32)
    tile, ranked = new_tile(len(block) - 1, block), new_tile(2, block)
    count = fill_tile(tile, block[:-1], 0)
    return screen(tile, count, encode(centers, block), centers, 0.0, ranked), ranked[:, :count]


def test_many_embeddings_are_settled_in_8_bits_by_a_margin_that_holds():
    rows = topics(1000, 96, 200)
    done, ranked = screened(rows, centers := rows[TILE:].astype(float))
    distances = cdist(rows[:TILE], centers)
    assert done
    assert_array_equal(ranked[LABEL], distances.argmin(axis=1))
    assert (ranked[BOUND] <= np.diff(np.sort(distances)[:, :2])[:, 0]).all()
    assert (ranked[BOUND] > 0).mean() > (0.5 if LARGEST_UNSIGNED == 255 else 0.25)


def test_centres_that_8_bits_cannot_tell_apart_are_left_to_float32():
    random = np.random.default_rng(0)
    points = random.normal(size=(900, 64)) + 1000 * random.integers(2, size=(900, 1))
    assert not screened(points, points[700:])[0]
    assert_exact(points[:700], points[700:])


def test_rows_that_the_bounds_skip_keep_the_right_label():
    block = as_block(rows := topics(3000, 64, 130), np.float32)
    model, bounds = KMeans(rows[:130].astype(float)), Bounds()
    for _ in range(12):
        statistics = model.summarize(block, bounds)
        assert_array_equal(bounds.labels, cdist(rows, model.centers).argmin(axis=1))
        model = model.update(statistics, 0).model


@pytest.mark.skipif("CLUSTERING_PUBLIC_DATA" not in os.environ, reason="needs the public data")
def test_real_embeddings_get_the_labels_of_float64():
    titles = pd.read_parquet(f"{os.environ['CLUSTERING_PUBLIC_DATA']}/texts/stackoverflow.parquet")
    rows = np.stack(titles.embedding).astype(float)
    assert_exact(rows, (rows[:300] + rows[300:600]) / 2)


def test_a_processor_with_avx2_alone_gives_the_same_labels():
    script = (
        "from clustering.kernels.byte_products import LARGEST_UNSIGNED as largest\n"
        "from tests.kernels import test_screening as t\n"
        "assert largest == 127\n"
        "t.test_many_embeddings_are_settled_in_8_bits_by_a_margin_that_holds()"
    )
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | older, cwd=ROOT, check=True)
