"""The mathematics of each model, with no knowledge of Dask, files or Prefect."""

from clustering.models.contract import Model
from clustering.models.hierarchy import Hierarchy
from clustering.models.kmeans import KMeans
from clustering.models.kmedoids import KMedoids
from clustering.models.mixture import Mixture

_KINDS: tuple[type[Model], ...] = KMeans, Mixture, KMedoids, Hierarchy
MODELS = {model.name: model for model in _KINDS}
