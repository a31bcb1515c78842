"""The estimator `KMedoids`."""

from typing import Any, Self

import numpy as np

from clustering.arrays import Block, Floats
from clustering.engine.workers import Workers
from clustering.estimators.base import Distances, one_of, whole
from clustering.fitting.trials import Plan
from clustering.kernels.medoids import METRICS
from clustering.models.contract import Settings
from clustering.models.iteration import Stop
from clustering.models.kmedoids import KMedoids as KMedoidsModel


class KMedoids(Distances):
    """K-medoids for arrays, frames and Dask input. `medoid_indices_` are the centres' rows in X.

    Each of `n_init` restarts swaps within its own pool of rows. `inertia_` is the sum of distances
    over all rows. Under the cosine metric, `cluster_centers_` are those rows at length 1.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: str = "euclidean",
        init: str = "k-means++",
        n_init: int = 10,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.init = init
        self.n_init = n_init
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        k, restarts = whole("n_clusters", self.n_clusters), whole("n_init", self.n_init)
        settings = Settings(metric=one_of("metric", self.metric, METRICS))
        init = one_of("init", self.init, ("k-means++", "random"))
        rows = self._rows(X, sample_weight, reset=True)
        plan = Plan([KMedoidsModel], [k], restarts, init, self._seed(), Stop(), settings)
        fit = self._search(rows, plan)
        self._keep(X, rows, fit)

        def first_rows(block: Block, start: int) -> Floats:
            assigned, found = fit.model.assign(block), np.full(k, np.inf)
            medoids = np.flatnonzero((assigned.outlier_score == 0) & (block[-1] > 0))
            np.minimum.at(found, assigned.labels[medoids], start + medoids)
            return found

        earlier: Any = np.minimum
        self.medoid_indices_ = Workers().reduce(rows, first_rows, earlier).astype(int)
        return self
