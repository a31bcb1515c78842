"""Lloyd's iterations from a given start, by each library, as its own users would call it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import sklearn.cluster
from dask.system import CPU_COUNT

import clustering
from clustering.arrays import Floats

# From rows (n, d), a start (k, d) and a number of iterations, to the centres and the number made.
Lloyd = Callable[[Floats, Floats, int], tuple[Floats, int]]


def _estimator(
    kind: Any, rows: Any, start: Floats, iterations: int, **options: Any
) -> tuple[Floats, int]:
    fit = kind(len(start), init=start, n_init=1, max_iter=iterations, tol=0, **options).fit(rows)
    return fit.cluster_centers_, fit.n_iter_


ours: Lloyd = partial(_estimator, clustering.KMeans)


def installed() -> dict[str, Lloyd]:
    peers: dict[str, Lloyd] = {
        "scikit-learn": partial(_estimator, sklearn.cluster.KMeans),
        "Elkan": partial(_estimator, sklearn.cluster.KMeans, algorithm="elkan"),
    }
    for name, load in (("Intel", _intel), ("faiss", faiss_lloyd), ("dask-ml", _dask_ml)):
        try:
            peers[name] = load()
        except ImportError as error:
            print(f"{name} is left out: {error}")
    return peers


def _intel() -> Lloyd:
    from sklearnex.cluster import KMeans

    return partial(_estimator, KMeans)


def faiss_lloyd() -> Lloyd:
    import faiss

    def fit(rows: Floats, start: Floats, iterations: int) -> tuple[Floats, int]:
        every_row = {"max_points_per_centroid": len(rows), "min_points_per_centroid": 1}
        means = faiss.Kmeans(rows.shape[1], len(start), niter=iterations, **every_row)
        means.train(rows, init_centroids=start)
        return means.centroids, len(means.obj)

    return fit


def _dask_ml() -> Lloyd:
    from dask_ml.cluster import KMeans

    def fit(rows: Floats, start: Floats, iterations: int) -> tuple[Floats, int]:
        chunks = -(-len(rows) // (2 * CPU_COUNT)), -1
        return _estimator(KMeans, da.from_array(rows, chunks, name=False), start, iterations)

    return fit
