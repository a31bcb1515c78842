"""Each kernel on one thread, beside the limits of the machine: a read, and a matrix product."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.markdown import row, table
from benchmarks.measuring import KMEANS_SHAPES, MIXTURE_SHAPES, Size, alternated
from benchmarks.tables import blobs
from clustering.arrays import Block, Floats
from clustering.engine.workers import single_threaded_blas
from clustering.models.kmeans import KMeans
from clustering.models.mixture import Mixture
from clustering.models.mixture.covariance import CovarianceRule

_SIDE = 1024  # of the matrices


def limits(size: Size) -> None:
    table(
        "kernel", "rows x columns, K", "ms", "one read", "its multiply-adds", "share of the limit"
    )
    square = np.ones((_SIDE, _SIDE), np.float32)
    with single_threaded_blas():
        for name, block, k, products, work in _kernels(size):
            work()
            sides = [work, block[:-1].max, partial(np.matmul, square, square)]
            ours, read, product = (side.seconds for side in alternated(sides, size.repeats))
            arithmetic = product * products * block.shape[1] / _SIDE**3
            shape = f"{block.shape[1]:,} x {len(block) - 1}, {k}"
            times = (f"{seconds * 1e3:,.0f}" for seconds in (ours, read, arithmetic))
            row(name, shape, *times, f"{max(read, arithmetic) / ours:.0%}")


def _kernels(size: Size) -> Iterator[tuple[str, Block, int, int, Callable[[], Any]]]:
    """With each, its block, its K, and its multiply-adds for a row."""
    for n, d, k in KMEANS_SHAPES:
        block, model = _case(int(n * size.kernels), d, k)
        yield "nearest centre", block, k, k * d, partial(model.labels, block)
    for n, d, k in MIXTURE_SHAPES:
        block, model = _case(max(int(n * size.kernels), 10 * d * k), d, k)
        for kind, products in (("diag", 4 * d), ("full", d * (d + 3))):
            mixture = Mixture.of_partition(model.centers, block, CovarianceRule(kind, 1e-3))
            yield f"EM, {kind}", block, k, k * products, partial(mixture.summarize, block)


def _case(n: int, d: int, k: int) -> tuple[Block, KMeans]:
    rows = blobs(n, d, k)
    return as_block(rows), KMeans(rows[:k].astype(float))


def as_block(rows: Floats) -> Block:
    """Lay out `rows` (n, d) as the kernels take them, (d + 1, n) with weights of 1."""
    return np.vstack([rows.T, np.ones(len(rows), rows.dtype)]).copy(order="C")
