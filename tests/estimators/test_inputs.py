import tracemalloc

import numpy as np
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from clustering import GaussianMixture, Hierarchical, InputError, KMeans, KMedoids
from tests.reference import blobs

ROWS = np.maximum(blobs(600)[0], 0)


@pytest.mark.parametrize("estimator", [KMeans, GaussianMixture, KMedoids, Hierarchical])
@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.coo_matrix, pl.DataFrame])
def test_sparse_and_polars_input_give_the_labels_of_the_array(estimator, kind):
    weights = np.arange(len(ROWS)) % 3 + 1
    dense, other = (
        estimator(3, random_state=0).fit(X, sample_weight=weights).predict(X)
        for X in (ROWS, kind(ROWS))
    )
    assert_array_equal(other, dense)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "bsr"])
def test_a_mixture_gives_sparse_rows_the_probabilities_of_the_array(layout):
    X = scipy.sparse.csr_array(ROWS).asformat(layout)
    model = GaussianMixture(3, random_state=0).fit(X)
    assert_array_equal(model.predict_proba(X), model.predict_proba(ROWS))


def test_a_sparse_matrix_is_never_dense_as_a_whole(monkeypatch):
    monkeypatch.setattr("clustering.estimators.inputs.rows_per_block", lambda n, d: 200)
    X = scipy.sparse.random_array((20_000, 500), density=0.002, format="csr", rng=0)
    model = KMeans(2, init=X[:2].toarray() + np.eye(2, 500), max_iter=2).fit(X[:400])
    tracemalloc.start()
    model.fit(X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * np.prod(X.shape) / 2
    assert_array_equal(model.labels_, model.transform(X).argmin(axis=1))


def test_a_polars_frame_keeps_its_names_and_float32():
    frame = pl.DataFrame(ROWS.astype(np.float32), schema=list("abc"))
    model = KMeans(2).fit(frame)
    assert (list(model.feature_names_in_), model.cluster_centers_.dtype) == (list("abc"), "float32")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.select("c", "b", "a"))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pl.DataFrame({"a": [1, 2], "city": ["x", "y"]}), 'Column "city" of X holds String'),
        (pl.DataFrame({"a": [1, 2], "b": [1, None]}), "Column 1 of X contains NaN"),
        (pl.LazyFrame({"a": [1, 2]}), "Collect it"),
        (scipy.sparse.csr_array([[1, 0], [0, np.inf]]), "Column 1 of X contains NaN"),
    ],
)
def test_what_is_no_table_of_numbers_is_named(X, message):
    with pytest.raises(InputError, match=message):
        KMeans(1).fit(X)
