"""Thousands of clusters of embeddings, from files to exact labels, beside SuperKMeans' defaults."""

from collections.abc import Iterator
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

from benchmarks.embeddings import embeddings
from benchmarks.kmeans import error
from benchmarks.markdown import ratio, row, table
from benchmarks.measuring import Size, command, in_turns, script
from benchmarks.tables import stored_vectors, topics
from clustering import load_model
from clustering.arrays import Floats

_JUDGED = 200_000  # rows on which the errors are recomputed. The rows are in random order
_FLAGS = "--scale", "none", "--no-prefect"


def many(size: Size) -> None:
    """Up to a million rows at K 4,096."""
    for name, rows, k in _cases(size):
        _compare(name, rows, k, "2GB", min(size.repeats, 3))


def most(size: Size) -> None:
    """K 50,000."""
    n = int(2_000_000 * size.jobs)
    _compare("topics", topics(n, 128, n // 20), n // 40, "4GB", 1)


def _cases(size: Size) -> Iterator[tuple[str, Floats, int]]:
    if size.jobs == 1 and find_spec("onnxruntime"):
        yield from (("sentences", embeddings(50_000), k) for k in (256, 1024))
    for n, k in ((200_000, 2048), (1_000_000, 4096))[: 1 + (size.jobs == 1)]:
        yield "topics", topics(int(n * size.kernels), 384), max(int(k * size.kernels), 160)


@cache
def _compile() -> None:
    with stored_vectors(topics(1000, 384)) as data:
        command("run", data, "--k", 160, "--out", data.with_name("out"), *_FLAGS)


def _compare(name: str, rows: Floats, k: int, memory: str, repeats: int) -> None:
    if not find_spec("superkmeans"):
        return print("SuperKMeans is not installed")
    _compile()
    with stored_vectors(rows) as data:
        out = data.with_name("out")
        # Without a previous run, which would be one more start.
        flags = "--k", k, "--out", out, "--memory", memory, "--previous", "none", *_FLAGS
        peer = partial(script, "super_kmeans_job.py", data, k, data.parent)
        ours, theirs = in_turns([partial(command, "run", data, *flags), peer], repeats)
        scoring = command("score", out, data, "--out", data.with_name("scores"), "--no-prefect")
        centers = load_model(out).centers, np.load(data.with_name("centers.npy"))
    title = f"{name}, {len(rows):,} x {rows.shape[1]}, K {k:,}, `--memory {memory}`"
    table(title, "seconds", "peak memory, MB", "seconds by stage")
    for side, job in {"ours": ours, "SuperKMeans": theirs, "our scoring": scoring}.items():
        row(side, f"{job.seconds:.1f}", f"{job.peak:,.0f}", job.stages)
    errors = [error(rows[:_JUDGED], own) for own in centers]
    ratio("Our speed over theirs", theirs.seconds / ours.seconds)
    ratio("Our error over theirs", errors[0] / errors[1])
