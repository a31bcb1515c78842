"""K-means from the same start, beside every peer."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks.embeddings import embeddings
from benchmarks.markdown import row, table
from benchmarks.measuring import KMEANS_SHAPES, Size, alternated, timed
from benchmarks.peers import Lloyd, ours
from benchmarks.tables import blobs, flights
from clustering.arrays import Floats

_ITERATIONS = 50


def cases(size: Size) -> Iterator[tuple[str, Floats, Floats]]:
    """Each one's name, rows (n, d) and start (k, d)."""
    tables = [("blobs", blobs(int(n * size.kernels), d, k), k) for n, d, k in KMEANS_SHAPES]
    real = flights().astype(np.float32, order="C")
    tables.insert(2, ("flights", real[: int(len(real) * size.kernels)], 12))
    if size.kernels == 1 and find_spec("onnxruntime"):
        tables.append(("embeddings", embeddings(50_000), 256))
    for name, rows, k in tables:
        start = rows[np.random.default_rng(0).choice(len(rows), k, replace=False)]
        yield f"{name}, {len(rows):,} x {rows.shape[1]}, K {k}", rows, start


def lloyd(size: Size, peers: dict[str, Lloyd]) -> None:
    """Whole fits. Every peer runs once, and then the fastest takes turns with ours."""
    table("50 iterations, s", *peers, "ours", "speed", "error / the fastest peer's")
    for name, rows, start in cases(size):
        for fit in (ours, *peers.values()):
            fit(rows[:2000], start, 2)
        fits = {peer: partial(fit, rows, start, _ITERATIONS) for peer, fit in peers.items()}
        found = {peer: timed(fit) for peer, fit in fits.items()}
        fastest = min(found, key=lambda peer: found[peer].seconds)
        own = partial(ours, rows, start, _ITERATIONS)
        mine, found[fastest] = alternated([own, fits[fastest]], size.repeats)
        speed = min(side.seconds for side in found.values()) / mine.seconds
        errors = [error(rows, side.result[0]) for side in (mine, found[fastest])]
        cells = (
            f"{seconds:.2f}" + f" ({made} iterations)" * (made != _ITERATIONS)
            for seconds, (_, made) in (*found.values(), mine)
        )
        row(name, *cells, f"{speed:.1f}", f"{errors[0] / errors[1]:.5f}")


def unpruned(size: Size, peers: dict[str, Lloyd]) -> None:
    """The second and third iterations, in which the centres move too far for any bound to hold."""
    table("an early iteration, ms", *peers, "ours", "speed")
    for name, rows, start in cases(size):
        fits = (*peers.values(), ours)
        for fit in fits:
            fit(rows[:2000], start, 2)
        sides = [partial(fit, rows, start, iterations) for fit in fits for iterations in (1, 3)]
        seconds = np.array([side.seconds for side in alternated(sides, size.repeats)])
        each = (seconds[1::2] - seconds[::2]) / 2
        speed = min(each[:-1]) / each[-1]
        row(name, *(f"{seconds * 1e3:.1f}" for seconds in each), f"{speed:.1f}")


def error(rows: Floats, centers: Floats) -> float:
    """One implementation judges every result, in float64."""
    distances = pairwise_distances_argmin_min(rows.astype(float), centers.astype(float))[1]
    return float(np.square(distances).sum())
