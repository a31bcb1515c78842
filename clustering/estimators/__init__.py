"""Estimators with scikit-learn's interface, which fit by the same code as jobs do."""

from clustering.estimators import old_pickles  # noqa: F401
from clustering.estimators.hierarchical import Hierarchical
from clustering.estimators.kmeans import KMeans
from clustering.estimators.kmedoids import KMedoids
from clustering.estimators.mixture import GaussianMixture

__all__ = ["GaussianMixture", "Hierarchical", "KMeans", "KMedoids"]
