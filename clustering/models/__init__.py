"""The mathematics of each model, with no knowledge of Dask, files or Prefect."""

from clustering.models.centers import Centers
from clustering.models.contract import Model
from clustering.models.mixture import Mixture

MODELS: dict[str, type[Model]] = {model.name: model for model in (Centers, Mixture)}
