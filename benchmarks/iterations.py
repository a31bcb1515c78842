"""The time of one iteration, beside scikit-learn's on the same rows from the same start."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import sklearn.cluster
import sklearn.mixture
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances_argmin_min

import clustering
from benchmarks.markdown import row, table
from benchmarks.synthetic import blobs
from clustering.arrays import Floats

KMEANS = [(4_000_000, 4, 8), (2_000_000, 16, 16), (200_000, 128, 256)]
MIXTURES = [(1_000_000, 4, 8), (500_000, 16, 16)]


def kmeans(library: Any, start: Floats, iterations: int) -> Any:
    return library.KMeans(len(start), init=start, n_init=1, max_iter=iterations, tol=0)


def mixture(kind: str, library: Any, start: Floats, iterations: int) -> Any:
    k, d = start.shape
    precisions = np.tile(np.eye(d), (k, 1, 1)) if kind == "full" else np.ones((k, d))
    # By default scikit-learn would run a K-means whose result the given start then replaces.
    cheap = {} if library is clustering else {"init_params": "random_from_data"}
    return library.GaussianMixture(
        k,
        covariance_type=kind,
        max_iter=iterations,
        tol=0,
        weights_init=np.full(k, 1 / k),
        means_init=start,
        precisions_init=precisions.astype(start.dtype),
        **cheap,
    )


def time_iteration(make: Callable[[int], Any], rows: Floats, long: int) -> tuple[float, Any]:
    """From the difference of a long and a short fit, in which set-up cancels."""
    seconds, fits = [], [make(2), make(long)]
    for fit in fits:
        began = time.perf_counter()
        fit.fit(rows)
        seconds.append(time.perf_counter() - began)
    return (seconds[1] - seconds[0]) / (fits[1].n_iter_ - fits[0].n_iter_), fits[1]


def compare(
    name: str, make: Callable[..., Any], peer: Any, rows: Floats, k: int, long: int, repeats: int
) -> None:
    makers = [partial(make, library, rows[:k]) for library in (clustering, peer)]
    for maker in makers:
        maker(1).fit(rows)
    rounds = [[time_iteration(maker, rows, long) for maker in makers] for _ in range(repeats)]
    ours, theirs = (median(times[side][0] for times in rounds) for side in (0, 1))
    fits = [fit for _, fit in rounds[0]]
    # One implementation judges both results, in float64.
    judged = rows[:200_000].astype(float)
    losses = [loss(fit, judged) for fit in fits]
    shape = f"{len(rows):,} x {rows.shape[1]}, {k}"
    row(
        name,
        shape,
        f"{theirs * 1e3:,.0f}",
        f"{ours * 1e3:,.0f}",
        f"{theirs / ours:.1f}",
        f"{losses[0] / losses[1]:.5f}",
    )


def loss(fit: Any, rows: Floats) -> float:
    if hasattr(fit, "cluster_centers_"):
        return float(np.square(pairwise_distances_argmin_min(rows, fit.cluster_centers_)[1]).sum())
    judge = sklearn.mixture.GaussianMixture(covariance_type=fit.covariance_type)
    for name in ("weights_", "means_", "precisions_cholesky_"):
        setattr(judge, name, getattr(fit, name).astype(float))
    return -judge.score(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a share of the rows")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    table("model", "rows x columns, K", "scikit-learn, ms", "ours, ms", "speed", "loss / theirs")
    for n, d, k in KMEANS:
        rows = blobs(int(n * options.scale), d, k)
        compare("K-means", kmeans, sklearn.cluster, rows, k, 42, options.repeats)
    for n, d, k in MIXTURES:
        rows = blobs(int(n * options.scale), d, k)
        for kind in ("full", "diag"):
            make = partial(mixture, kind)
            compare(f"EM, {kind}", make, sklearn.mixture, rows, k, 7, options.repeats)


if __name__ == "__main__":
    main()
