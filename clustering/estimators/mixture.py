"""The estimator `GaussianMixture`."""

import math
import warnings
from dataclasses import replace
from typing import Any, Self

import dask.array as da
import numpy as np
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from clustering.arrays import Floats, Integers
from clustering.errors import InputError
from clustering.estimators.base import Estimator, array_of, non_negative, one_of, whole
from clustering.estimators.inputs import per_row
from clustering.fitting.trials import Plan
from clustering.models.contract import Settings
from clustering.models.iteration import DEFAULT_TOL, Fit
from clustering.models.mixture import Mixture
from clustering.models.mixture.covariance import (
    COVARIANCE_TYPES,
    CovarianceRule,
    diagonals,
    whiteners,
)
from clustering.models.mixture.sampling import draw_rows
from clustering.randomness import stream

# Only `reg_covar` should be felt. This share of a feature's spread merely averts a NaN without it.
_LEAST_SPREAD = 1e-10


class GaussianMixture(DensityMixin, Estimator):  # type: ignore[misc]
    """A mixture with scikit-learn's parameters and attributes, for arrays, frames and Dask input.

    `n_init` restarts run on a sample, each from K-means, and the best goes on to all rows. Given
    `means_init`, that start alone is iterated on all rows. Dask input gets lazy answers.
    """

    _model: Mixture

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = DEFAULT_TOL,
        reg_covar: float = 1e-6,
        max_iter: int = 300,
        n_init: int = 1,
        weights_init: Any = None,
        means_init: Any = None,
        precisions_init: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.weights_init = weights_init
        self.means_init = means_init
        self.precisions_init = precisions_init
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        rows = self._rows(X, sample_weight, reset=True)
        fit = self._fit(rows)
        assert isinstance(fit.model, Mixture)
        model = self._model = fit.model
        factors = whiteners(model.covariances)
        factors, precisions = (
            (factors, factors**2) if model.rule.diagonal else (factors.mT, factors.mT @ factors)
        )
        self.weights_ = model.weights.astype(rows.dtype)
        self.means_ = model.centers.astype(rows.dtype)
        self.covariances_, self.precisions_, self.precisions_cholesky_ = (
            values[self._stored_part()].astype(rows.dtype)
            for values in (model.covariances, precisions, factors)
        )
        self.converged_, self.lower_bound_ = fit.converged, fit.statistics.objective
        if not fit.converged:
            message = (
                f"EM had not converged after {self.max_iter} iterations. Raise max_iter or tol."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def _fit(self, rows: da.Array) -> Fit:
        k = whole("n_components", self.n_components)
        kind = one_of("covariance_type", self.covariance_type, tuple(COVARIANCE_TYPES))
        ridge = non_negative("reg_covar", self.reg_covar)
        given = self._given_start(k, self.n_features_in_)
        if len(given) == 3:
            floor = _LEAST_SPREAD**2 * diagonals(given["covariances"]).min(axis=0)
            return self._iterate(
                rows, Mixture(**given, rule=CovarianceRule(kind, floor, ridge=ridge))
            )

        seed, restarts = self._seed(), whole("n_init", self.n_init)
        sample = self._sample(rows, k, seed)
        settings = Settings(_LEAST_SPREAD * sample.spread, covariance=(kind,), ridge=ridge)
        plan = Plan([Mixture], [k], restarts, "k-means++", seed, self._stop(), settings)
        if not given:
            return self._search(rows, plan, sample)
        if "centers" in given:
            [rule] = Mixture.rules(settings)
            start = Mixture.of_partition(given["centers"], sample.block, rule)
        else:
            [start] = Mixture.starts(
                plan.seeds(sample.block, Mixture, k, 0), sample.block, settings
            )
        return self._iterate(rows, replace(start, **given))

    def _given_start(self, k: int, d: int) -> dict[str, Any]:
        """Return the `Mixture` fields that the `*_init` parameters give, after checking them."""
        given = {}
        if self.means_init is not None:
            given["centers"] = array_of("means_init", self.means_init, (k, d))
        if self.weights_init is not None:
            weights = array_of("weights_init", self.weights_init, (k,))
            if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
                raise InputError("weights_init must not be negative, and must add up to 1.")
            given["weights"] = np.maximum(weights, np.finfo(float).tiny)
        if self.precisions_init is not None:
            diagonal, _, round_ = COVARIANCE_TYPES[self.covariance_type]
            held = np.empty((k, d) if diagonal else (k, d, d))
            precisions = array_of(
                "precisions_init", self.precisions_init, held[self._stored_part()].shape
            )
            held[:] = precisions[:, None] if round_ else precisions
            symmetric = diagonal or np.allclose(held, held.mT, atol=1e-5 * np.abs(held).max())
            if not symmetric or (held if diagonal else np.linalg.eigvalsh(held)).min() <= 0:
                raise InputError("precisions_init must be symmetric and positive definite.")
            given["covariances"] = 1 / held if diagonal else np.linalg.inv(held)
        return given

    def _stored_part(self) -> Any:
        """Return the index that keeps shared covariance values only once, as scikit-learn does."""
        _, shared, round_ = COVARIANCE_TYPES[self.covariance_type]
        return np.s_[0] if shared else np.s_[:, 0] if round_ else np.s_[:]

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def predict_proba(self, X: Any) -> Any:
        """Return each component's probability (n, k) for each row."""
        rows, model = self._rows(X), self._model
        return per_row(
            X,
            rows,
            lambda block: np.asarray(model.assign(block, probabilities=True).probabilities).T,
            rows.dtype,
            len(model.centers),
        )

    def score_samples(self, X: Any) -> Any:
        """Return the log density (n,) at each row."""
        return self._per_row(X, lambda assigned: assigned.columns["log_density"], float)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of a row."""
        return self._summarize(X, sample_weight).objective

    def sample(self, n_samples: int = 1) -> tuple[Floats, Integers]:
        """Draw new rows (n, d) and their components (n,), in random order."""
        check_is_fitted(self)
        labels, rows, _ = draw_rows(
            self._model, whole("n_samples", n_samples), stream(self._seed(), "draw")
        )
        return rows.T.astype(self.means_.dtype), labels

    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion on `X`. Less is better."""
        statistics = self._summarize(X)
        n = int(statistics.count.sum())
        return self._model.free_parameters * math.log(n) - 2 * n * statistics.objective

    def aic(self, X: Any) -> float:
        """Return Akaike's information criterion on `X`. Less is better."""
        statistics = self._summarize(X)
        return 2 * (
            self._model.free_parameters - int(statistics.count.sum()) * statistics.objective
        )
