"""Lets estimators load that were pickled when the models had other names and modules.

A pickle imports its estimator, and so this module, before it looks for the model's class.
"""

import sys
from typing import Any

from clustering.models.kmeans import KMeans as Centers
from clustering.models.kmedoids import KMedoids
from clustering.models.mixture.covariance import CovarianceRule

__all__ = ["Centers", "CovarianceRule", "Medoids"]


class Medoids(KMedoids):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, targets=state["aims"])


for _module in ("centers", "covariance", "medoids"):
    sys.modules[f"clustering.models.{_module}"] = sys.modules[__name__]
