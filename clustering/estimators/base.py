"""What the estimators share: checking parameters, fitting, and labelling rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import dask.array as da
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from clustering.arrays import Floats
from clustering.engine.workers import Workers, single_threaded_blas
from clustering.errors import InputError, suggest
from clustering.estimators.inputs import as_rows, at_length_one, per_row
from clustering.features.sample import Sample, check_weight, draw_sample
from clustering.fitting.passes import fit_rows
from clustering.fitting.routes import Routes
from clustering.fitting.search import DEEPEST_BREATH
from clustering.fitting.trials import Plan, best
from clustering.models.contract import Assignment, Model, Statistics
from clustering.models.iteration import Fit, Stop


class Estimator(BaseEstimator):  # type: ignore[misc]
    """The base of all estimators, which keeps the fitted model in `_model`."""

    max_iter: int
    tol: float
    random_state: Any
    _model: Model

    def predict(self, X: Any) -> Any:
        """Return the cluster (n,) of each row."""
        return per_row(X, self._rows(X), self._model.labels, np.int32)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _per_row(self, X: Any, pick: Callable[[Assignment], Any], dtype: Any) -> Any:
        rows, model = self._rows(X), self._model
        return per_row(X, rows, lambda block: pick(model.assign(block)), dtype)

    def _rows(self, X: Any, sample_weight: Any = None, reset: bool = False) -> da.Array:
        if not reset:
            check_is_fitted(self)
        rows = as_rows(self, X, sample_weight, reset=reset)
        return at_length_one(rows) if getattr(self, "metric", None) == "cosine" else rows

    def _summarize(self, X: Any, sample_weight: Any = None) -> Statistics:
        rows, model = self._rows(X, sample_weight), self._model
        if np.isnan(rows.shape[0]):
            rows = rows.compute_chunk_sizes()
        statistics = Workers().reduce(rows, lambda block, _: model.summarize(block))
        check_weight(statistics.weight)
        return statistics

    def _stop(self) -> Stop:
        return Stop(whole("max_iter", self.max_iter), non_negative("tol", self.tol))

    def _seed(self) -> int:
        if isinstance(self.random_state, Integral):
            return whole("random_state", self.random_state, least=0)
        return int(check_random_state(self.random_state).randint(2**31))

    def _sample(self, rows: da.Array, k: int, seed: int, wanted: int = 0) -> Sample:
        check_rows(rows, k)
        sample = draw_sample(rows, k + DEEPEST_BREATH, seed, Workers(), wanted=wanted)
        if sample.distinct < k:
            raise too_few_distinct(sample.distinct, k)
        return sample

    def _search(self, rows: da.Array, plan: Plan, sample: Sample | None = None) -> Fit:
        """Run the restarts on a `sample`, and return the best fit to all `rows`."""
        [kind], [k] = plan.models, plan.ks
        routes = Routes.pick([kind.name], [k], rows.shape[1] - 1, full=False)
        sample = sample or self._sample(rows, k, plan.seed, routes.sample_rows)
        workers, plan = Workers(), replace(plan, stop=replace(plan.stop, momentum=True))
        with single_threaded_blas():
            searched = routes.search(sample, plan, workers)
            [trials] = routes.refine(searched, rows, sample, plan, workers).values()
        winner = best(trials)
        # The sample's iterations are the fit's own where the sample is the table.
        self.n_iter_ = max(1, (winner.on_sample if sample.whole else winner.fit).iterations)
        return winner.fit

    def _iterate(self, rows: da.Array, start: Model) -> Fit:
        """Fit all `rows` from the user's own `start`, with no restarts and no momentum."""
        check_rows(rows, len(start.centers))
        with single_threaded_blas():
            [fit] = fit_rows([start], rows, self._stop(), Workers())
        self.n_iter_ = fit.iterations
        return fit


class CenterEstimator(ClusterMixin, Estimator):  # type: ignore[misc]
    """An estimator with `cluster_centers_`, `labels_` and `inertia_`."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus what `inertia_` would be for these rows."""
        return -self._summarize(X, sample_weight).objective

    def _keep(self, X: Any, rows: da.Array, fit: Fit) -> None:
        model = self._model = fit.model
        self.cluster_centers_ = model.centers.astype(rows.dtype)
        self.inertia_ = fit.statistics.objective
        self.labels_ = per_row(X, rows, model.labels, np.int32)


class Distances(ClassNamePrefixFeaturesOutMixin, TransformerMixin, CenterEstimator):  # type: ignore[misc]
    """An estimator that also transforms rows into their distances from the centres."""

    def transform(self, X: Any) -> Any:
        """Return each row's distance (n, k) to each centre."""
        rows, centers = self._rows(X), self._model.centers
        metric = getattr(self, "metric", "euclidean").replace("manhattan", "cityblock")
        return per_row(
            X, rows, lambda block: cdist(block[:-1].T, centers, metric), rows.dtype, len(centers)
        )

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def check_rows(rows: da.Array, k: int) -> None:
    if rows.shape[0] < k:
        raise InputError(f"n_samples={rows.shape[0]} is too few for {k} clusters. Ask for fewer.")


def too_few_distinct(distinct: int, k: int) -> InputError:
    return InputError(f"X has only {distinct} distinct rows. Ask for fewer than {k} clusters.")


def whole(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number from {least} up.")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} cannot be {value!r}. Give a number from 0 up.")
    return float(value)


def one_of(name: str, value: Any, known: tuple[str, ...]) -> str:
    if value not in known:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), known)}")
    return str(value)


def array_of(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(value, dtype=float, order="C")
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(
            f"{name} must hold finite numbers in the shape {shape}; it has {array.shape}."
        )
    return array
