"""K-means: the model, and its sufficient statistics."""

from clustering.models.kmeans.model import KMeans

__all__ = ["KMeans"]
