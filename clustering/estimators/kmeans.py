"""The estimator `KMeans`."""

from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin

from clustering.estimators.base import Estimator, array_of, one_of, too_few_distinct, whole
from clustering.estimators.inputs import as_rows, per_row
from clustering.fitting.trials import Plan
from clustering.models.centers import Centers
from clustering.models.contract import Settings


class KMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):  # type: ignore[misc]
    """K-means with scikit-learn's parameters and attributes, for NumPy, pandas and Dask input.

    `n_init` restarts run on a sample, are improved, and go on to all rows. An array `init` (k, d)
    is iterated on all rows and nothing else is tried. Dask input gets lazy answers.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = Centers.default_tol,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        k = whole("n_clusters", self.n_clusters)
        rows = as_rows(self, X, sample_weight, reset=True)
        if isinstance(self.init, str):
            init = one_of("init", self.init, ("k-means++", "random"))
            restarts = 10 if self.n_init == "auto" else whole("n_init", self.n_init)
            plan = Plan([Centers], [k], restarts, init, self._seed(), self._stop(), Settings())
            fit = self._search(rows, self._sample(rows, k, plan.seed), plan)
        else:
            fit = self._iterate(
                rows, Centers(array_of("init", self.init, (k, self.n_features_in_)))
            )
        if not (fit.statistics.weight.all() or fit.loss):
            raise too_few_distinct(int(np.count_nonzero(fit.statistics.weight)), k)
        model = self._model = fit.model
        self.cluster_centers_ = model.centers.astype(rows.dtype)
        self.inertia_ = fit.statistics.objective
        self.labels_ = per_row(X, rows, lambda block: model.assign(block).labels, np.int32)
        self._n_features_out = k
        return self

    def transform(self, X: Any) -> Any:
        """Each row's distance (n, k) to each centre."""
        rows, centers = self._rows(X), self._model.centers
        return per_row(
            X, rows, lambda block: cdist(block[:-1].T, centers), rows.dtype, len(centers)
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the weighted sum of squared distances to the nearest centres."""
        return -self._summarize(X, sample_weight).objective

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
