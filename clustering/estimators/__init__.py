"""The scikit-learn face of the same engine."""

from clustering.estimators.kmeans import KMeans
from clustering.estimators.mixture import GaussianMixture

__all__ = ["GaussianMixture", "KMeans"]
