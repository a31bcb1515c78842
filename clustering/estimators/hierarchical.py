"""The estimator `Hierarchical`."""

from typing import Any, Self

from clustering.engine.workers import Workers, single_threaded_blas
from clustering.estimators.base import CenterEstimator, one_of, whole
from clustering.fitting.nested import fit_nested
from clustering.fitting.trials import Plan
from clustering.kernels.merging import LINKAGES
from clustering.models.contract import Settings
from clustering.models.hierarchy import Hierarchy
from clustering.models.iteration import Stop


class Hierarchical(CenterEstimator):
    """Agglomerative clustering for arrays, frames and Dask input, which also labels new rows.

    `linkage_matrix_` is the tree in SciPy's format, and `leaves_` its leaves: the rows where
    `exact_`, and for over 5,000 rows the centres of weighted micro-clusters.
    """

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        linkage: str = "ward",
        metric: str = "euclidean",
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.linkage = linkage
        self.metric = metric
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        k = whole("n_clusters", self.n_clusters)
        settings = Settings(
            metric=one_of("metric", self.metric, ("euclidean", "cosine")),
            linkage=one_of("linkage", self.linkage, LINKAGES),
        )
        rows = self._rows(X, sample_weight, reset=True)
        plan = Plan([Hierarchy], [k], 1, "k-means++", self._seed(), Stop(), settings)
        with single_threaded_blas():
            [[trial]] = fit_nested(rows, self._sample(rows, k, plan.seed), plan, Workers()).values()
        self._keep(X, rows, trial.fit)
        model = trial.fit.model
        assert isinstance(model, Hierarchy)
        self.linkage_matrix_, self.leaves_, self.exact_ = model.tree, model.leaves, model.exact
        self.children_, self.distances_ = model.tree[:, :2].astype(int), model.tree[:, 2]
        self.n_leaves_ = len(model.leaves)
        return self
