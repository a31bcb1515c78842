"""Thousands of clusters of embeddings: our whole command beside peers with the rows in memory."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

from benchmarks import peers
from benchmarks.embeddings import embeddings
from benchmarks.kmeans import error
from benchmarks.markdown import row, table
from benchmarks.measuring import Size, command, timed
from benchmarks.tables import stored_vectors, topics
from clustering import load_model
from clustering.arrays import Floats

_ITERATIONS = 25
_JUDGED = 200_000  # rows on which the errors are recomputed. The rows are in random order
_FLAGS = "--scale", "none", "--no-prefect"

Peer = Callable[[Floats, int], Floats]  # from rows (n, d) and K to the centres (k, d)


def many(size: Size) -> None:
    """The peers' 25 iterations on all rows, and SuperKMeans' defaults, which take a sample."""
    for name, rows, k in _cases(size):
        _compare(name, rows, k, "2GB", _peers())


def most(size: Size) -> None:
    """A K at which 25 iterations on all rows would take the peers hours."""
    quickest = dict(list(_peers().items())[:1])
    n = int(2_000_000 * size.jobs)
    _compare("topics", topics(n, 128, n // 20), n // 40, "4GB", quickest)


def _cases(size: Size) -> Iterator[tuple[str, Floats, int]]:
    if size.jobs == 1 and find_spec("onnxruntime"):
        yield from (("sentences", embeddings(50_000), k) for k in (256, 1024))
    for n, k in ((200_000, 2048), (1_000_000, 4096))[: 1 + (size.jobs == 1)]:
        yield "topics", topics(int(n * size.kernels), 384), max(int(k * size.kernels), 160)


@cache
def _compile() -> None:
    with stored_vectors(topics(1000, 384)) as data:
        command("run", data, "--k", 160, "--out", data.with_name("out"), *_FLAGS)


def _compare(name: str, rows: Floats, k: int, memory: str, rivals: dict[str, Peer]) -> None:
    _compile()
    title = f"{name}, {len(rows):,} x {rows.shape[1]}, K {k:,}, `--memory {memory}`"
    table(title, "seconds", "our speed", "our error / theirs", "")
    with stored_vectors(rows) as data:
        out = data.with_name("out")
        ours = command("run", data, "--k", k, "--out", out, "--memory", memory, *_FLAGS)
        own = error(rows[:_JUDGED], load_model(out).centers)
    details = f"{ours.peak:,.0f} MB, {ours.metrics['passes']} passes; {ours.stages}"
    row("ours", f"{ours.seconds:.1f}", "", "", details)
    for peer, fit in rivals.items():
        seconds, centers = timed(partial(fit, rows, k))
        speed, worse = seconds / ours.seconds, own / error(rows[:_JUDGED], centers)
        row(peer, f"{seconds:.1f}", f"{speed:.2f}", f"{worse:.4f}", "")


def _peers() -> dict[str, Peer]:
    found: dict[str, Peer] = {}
    if find_spec("superkmeans"):
        found = {"SuperKMeans' defaults": _super_kmeans, "SuperKMeans": _super_kmeans_on_all_rows}
    return found | ({"faiss": _faiss} if find_spec("faiss") else {})


def _super_kmeans(rows: Floats, k: int, **options: object) -> Floats:
    from superkmeans import SuperKMeans

    return SuperKMeans(k, rows.shape[1], **options).train(rows)


def _super_kmeans_on_all_rows(rows: Floats, k: int) -> Floats:
    every_row = {"hierarchical": False, "sampling_fraction": 1, "max_points_per_cluster": len(rows)}
    return _super_kmeans(rows, k, iters=_ITERATIONS, early_termination=False, **every_row)


def _faiss(rows: Floats, k: int) -> Floats:
    start = rows[np.random.default_rng(0).choice(len(rows), k, replace=False)]
    return peers.faiss_lloyd()(rows, start, _ITERATIONS)[0]
