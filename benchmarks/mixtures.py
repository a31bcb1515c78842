"""Mixtures beside scikit-learn's: an iteration, and a small sweep. Passes beside plain EM's."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import sklearn.mixture

import clustering
from benchmarks.limits import as_block
from benchmarks.markdown import row, table
from benchmarks.measuring import MIXTURE_SHAPES, Size, alternated
from benchmarks.tables import blobs
from clustering.arrays import Floats
from clustering.models.contract import Settings
from clustering.models.iteration import DEFAULT_TOL, Stop, fit_block
from clustering.models.mixture import Mixture

_CASES = [(kind, *shape) for shape in MIXTURE_SHAPES for kind in ("full", "diag")]
_CASES.pop()  # the widest table is timed with full covariances only
_STARTS = 10
_SMALL_ROWS, _SMALL_COLUMNS = 700, 11


def em(size: Size) -> None:
    table("an iteration, ms", "scikit-learn", "ours", "speed", "log-likelihood - theirs")
    for kind, n, d, k in _CASES:
        rows, each, scores = blobs(max(int(n * size.kernels), 10 * d * k), d, k), [], []
        # Ours needs more iterations to stand out from the noise of setting up.
        for library, long in ((sklearn.mixture, 4), (clustering, 31)):
            _fit(library, kind, rows[: 10 * d * k], k, 1)
            fits = [partial(_fit, library, kind, rows, k, n) for n in (1, long)]
            short, long = alternated(fits, size.repeats)
            each.append((long.seconds - short.seconds) / (long.result.n_iter_ - 1))
            scores.append(_log_likelihood(_fit(library, kind, rows, k, 4), rows[:100_000]))
        name, speed = f"{kind}, {len(rows):,} x {d}, K {k}", each[0] / each[1]
        times = (f"{seconds * 1e3:,.0f}" for seconds in each)
        row(name, *times, f"{speed:.1f}", f"{scores[1] - scores[0]:+.0e}")


def passes(size: Size) -> None:
    """The passes until momentum reaches the likelihood at which plain EM stops, from ten starts."""
    table("overlapping blobs", "tol", "plain EM", "with momentum", "share", "never reached")
    for d, k in ((2, 4), (4, 8), (16, 16)):
        rows = blobs(max(int(50_000 * size.kernels), 2000), d, k)
        block = as_block(rows)
        [rule] = Mixture.rules(Settings(resolution=1e-3, lone_spread=0.03))
        seeds = np.split(rows[: _STARTS * k].astype(float), _STARTS)
        starts = [Mixture.of_partition(centers, block, rule) for centers in seeds]
        for tol in (DEFAULT_TOL, 1e-6):
            plain = quick = lost = 0
            for start in starts:
                goal = fit_block(start, block, Stop(2000, tol))
                history = fit_block(start, block, Stop(goal.iterations, 0, momentum=True)).history
                reached = np.flatnonzero(np.array(history) >= goal.history[-1])
                plain += len(goal.history)
                quick += reached[0] + 1 if len(reached) else len(goal.history)
                lost += not len(reached)
            name = f"{len(rows):,} x {d}, K {k}"
            row(name, f"{tol:g}", plain, quick, f"{quick / plain:.2f}", lost)


def small(size: Size) -> None:
    """The whole job at K 2..12 with 10 starts, in this process, beside scikit-learn's fits alone.

    A job that names no covariance type chooses between tied and full, so the peer then fits both.
    """
    ks = range(2, 13 if size.kernels > 0.1 else 4)
    table("table", "job", "scikit-learn, s", "ours, s", "speed", "log-likelihood - theirs")
    for name, rows in _small_tables():
        standard = ((rows - rows.mean()) / rows.std(ddof=0)).to_numpy(float)
        with TemporaryDirectory() as folder:
            pd.DataFrame(standard).rename(columns=str).to_parquet(data := Path(folder, "t.parquet"))
            jobs = {
                "`gmm`": {"model": "gmm"},
                "`gmm`, full": {"model": "gmm", "covariance": "full"},
                "`auto`": {"model": "auto"},
            }
            _job(data, range(2, 4), model="auto")  # to load the kernels
            sides = [partial(_peer_sweep, standard, kind, ks) for kind in ("full", "tied")]
            sides += [partial(_job, data, ks, **keys) for keys in jobs.values()]
            full, tied, *ours = alternated(sides, size.repeats)
        for (job, keys), own in zip(jobs.items(), ours, strict=True):
            theirs, gains = full.seconds + tied.seconds, ""
            if "covariance" in keys:  # only then are both sides' models the same
                found = [entry["objective"] for entry in own.result["gmm"]["sweep"]]
                gain = np.subtract(found, full.result)
                theirs, gains = full.seconds, f"{gain.min():+.3f} to {gain.max():+.3f}"
            seconds = f"{theirs:.2f}", f"{own.seconds:.2f}"
            row(name, job, *seconds, f"{theirs / own.seconds:.1f}", gains)


def _small_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "four blobs", pd.DataFrame(blobs(_SMALL_ROWS, _SMALL_COLUMNS, 4))
    if public := os.environ.get("CLUSTERING_PUBLIC_DATA"):
        wines = pd.read_csv(Path(public, "tables/winequality-red.csv"), sep=None, engine="python")
        yield "red wines", wines.iloc[:_SMALL_ROWS, :_SMALL_COLUMNS]


def _job(data: Path, ks: range, **keys: Any) -> dict[str, Any]:
    with TemporaryDirectory() as out:
        job = clustering.Job(data=data, out=out, k=ks, restarts=_STARTS, **keys)
        return clustering.run(job).metrics["models"]


def _peer_sweep(rows: Floats, kind: str, ks: range) -> list[float]:
    peer = partial(sklearn.mixture.GaussianMixture, covariance_type=kind, n_init=_STARTS)
    return [peer(k, random_state=0).fit(rows).score(rows) for k in ks]


def _fit(library: Any, kind: str, rows: Floats, k: int, iterations: int) -> Any:
    start, d = rows[:k], rows.shape[1]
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
    ).fit(rows)


def _log_likelihood(fit: Any, rows: Floats) -> float:
    """One implementation judges both results, in float64."""
    judge = sklearn.mixture.GaussianMixture(covariance_type=fit.covariance_type)
    for name in ("weights_", "means_", "precisions_cholesky_"):
        setattr(judge, name, getattr(fit, name).astype(float))
    return judge.score(rows.astype(float))
