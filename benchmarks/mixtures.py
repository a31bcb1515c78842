"""EM from the same start: an iteration beside scikit-learn's, and the passes beside plain EM's."""

from functools import partial
from typing import Any

import numpy as np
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
