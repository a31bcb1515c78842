"""The mathematics of each model, with no knowledge of Dask, files or Prefect."""

from clustering.models.centers import Centers
from clustering.models.contract import Model
from clustering.models.hierarchy import Hierarchy
from clustering.models.medoids import Medoids
from clustering.models.mixture import Mixture

_KINDS: tuple[type[Model], ...] = Centers, Mixture, Medoids, Hierarchy
MODELS = {model.name: model for model in _KINDS}
