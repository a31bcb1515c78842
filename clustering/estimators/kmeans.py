"""The estimator `KMeans`."""

from typing import Any, Self

import numpy as np

from clustering.estimators.base import Distances, array_of, one_of, too_few_distinct, whole
from clustering.fitting.trials import Plan
from clustering.models.contract import Settings
from clustering.models.iteration import DEFAULT_TOL
from clustering.models.kmeans import KMeans as KMeansModel


class KMeans(Distances):
    """K-means with scikit-learn's parameters and attributes, for arrays, frames and Dask input.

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
        tol: float = DEFAULT_TOL,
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
        rows = self._rows(X, sample_weight, reset=True)
        if isinstance(self.init, str):
            init = one_of("init", self.init, ("k-means++", "random"))
            restarts = 10 if self.n_init == "auto" else whole("n_init", self.n_init)
            plan = Plan([KMeansModel], [k], restarts, init, self._seed(), self._stop(), Settings())
            fit = self._search(rows, plan)
        else:
            fit = self._iterate(
                rows, KMeansModel(array_of("init", self.init, (k, self.n_features_in_)))
            )
        if not (fit.statistics.weight.all() or fit.loss):
            raise too_few_distinct(int(np.count_nonzero(fit.statistics.weight)), k)
        self._keep(X, rows, fit)
        return self
