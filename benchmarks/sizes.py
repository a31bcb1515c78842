"""K-means with limits on its sizes: beside k-means-constrained, and beside itself without them."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import parallel_config

from benchmarks.jobs import SWEEP, run_job
from benchmarks.markdown import row, table
from benchmarks.measuring import Size, alternated, timed
from benchmarks.tables import blobs, flights, stored_blobs, stored_vectors, topics
from clustering import Job, run
from clustering.arrays import Floats, Integers
from clustering.job.sizes import parse_sizes


def sizes(size: Size) -> None:
    """Whole jobs with their files, beside the peer in memory. Both make 10 restarts."""
    n = max(int(20_000 * size.kernels), 400)
    _ours(blobs(400, 4, 3), 3, "equal")  # which compiles
    if find_spec("k_means_constrained"):
        heads = "k-means-constrained, s", "ours, s", "our speed", "our error / theirs", "our shares"
        table(f"{n:,} rows", *heads)
        for name, rows, k, limits in _cases(n):
            ours, theirs = (timed(partial(fit, rows, k, limits)) for fit in (_ours, _theirs))
            row(
                f"{name}, K {k}, `{limits}`",
                *(
                    f"{x:.1f}"
                    for x in (theirs.seconds, ours.seconds, theirs.seconds / ours.seconds)
                ),
                f"{_error(rows, ours.result) / _error(rows, theirs.result):.4f}",
                _shares(np.bincount(ours.result)),
            )
    else:
        print("k-means-constrained is left out: it is not installed")


def sizes_at_scale(size: Size) -> None:
    """The command with and without limits. No limit is one that the plain clusters would meet."""
    heads = "without, s", "with, s", "ratio", "error / that without", "shares", "passes", "peak, MB"
    table("`sizes`", *heads)
    with stored_blobs(n := int(10_000_000 * size.jobs)) as data:
        run_job(data, "--k", 3, "--sizes", "equal")  # which compiles
        for flags, limits in ((("--k", 6), "equal"), (("--k", 10), "8%..12%"), (SWEEP, "equal")):
            _with_and_without(f"{n:,} x 16, K {flags[1]}", data, flags, limits, size.repeats // 2)
    n, k = int(1_000_000 * size.kernels), max(int(1024 * size.kernels), 128)
    with stored_vectors(topics(n, 128)) as data:
        flags = "--k", k, "--scale", "none"
        _with_and_without(f"topics, {n:,} x 128, K {k:,}", data, flags, "equal", 1)


def _with_and_without(name: str, data: Path, flags: tuple, limits: str, repeats: int) -> None:
    sides = [partial(run_job, data, *flags, *more) for more in ((), ("--sizes", limits))]
    (before, plain), (after, limited) = alternated(sides, repeats or 1)
    found = limited.metrics["models"]["kmeans"]
    [free] = (e for e in plain.metrics["models"]["kmeans"]["sweep"] if e["k"] == found["k"])
    row(
        f"{name}, `{limits}`",
        *(f"{x:.1f}" for x in (before, after, after / before)),
        f"{found['objective'] / free['objective']:.4f}",
        _shares(np.array(found["sizes"])),
        limited.metrics["passes"],
        f"{limited.peak:,.0f}",
    )


def _cases(n: int) -> Iterator[tuple[str, Floats, int, str]]:
    random = np.random.default_rng(0)
    groups = random.choice(10, n, p=random.dirichlet(np.ones(10)))
    uneven = 3 * random.normal(size=(10, 8))[groups] + random.normal(size=(n, 8))
    real = random.permutation(flights())[:n]
    yield "8 even groups in 16 columns", blobs(n, 16, 8).astype(float), 10, "equal"
    yield "10 uneven groups in 8 columns", uneven, 10, "5%..15%"
    yield "flights", real, 8, "equal"
    yield "flights", real, 12, "5%.."


def _ours(rows: Floats, k: int, limits: str) -> Integers:
    with TemporaryDirectory() as out:
        frame = pd.DataFrame(rows).add_prefix("x")
        job = Job(data=frame, out=out, k=k, sizes=limits, scale="none", min_share=0)
        return run(job).labels()["cluster"].to_numpy()


def _theirs(rows: Floats, k: int, limits: str) -> Integers:
    from k_means_constrained import KMeansConstrained

    least, most = (share * len(rows) for share in parse_sizes(limits))
    least = min(int(np.ceil(round(least, 6))), len(rows) // k)
    most = max(int(round(most, 6)), -(-len(rows) // k))
    with parallel_config(max_nbytes=None):  # it fails on the read-only maps of large arrays
        return KMeansConstrained(k, least, most, random_state=0, n_jobs=-1).fit(rows).labels_


def _error(rows: Floats, labels: Integers) -> float:
    """One implementation judges both sides, from their labels alone."""
    means = pd.DataFrame(rows).groupby(labels).transform("mean").to_numpy()
    return float(np.square(rows - means).sum())


def _shares(counts: Integers) -> str:
    return f"{counts.min() / counts.sum():.4%} to {counts.max() / counts.sum():.4%}"
