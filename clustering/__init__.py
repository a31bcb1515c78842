"""K-means, mixtures, medoids and hierarchies for tables larger than memory.

The names in `__all__` are the public ones. They load on first use, so the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from clustering.errors import InputError
    from clustering.estimators import GaussianMixture, Hierarchical, KMeans, KMedoids
    from clustering.job import Job, ScoreJob
    from clustering.results.stored.fitted import load_model
    from clustering.stages.pipeline import run

__all__ = [
    "GaussianMixture",
    "Hierarchical",
    "InputError",
    "Job",
    "KMeans",
    "KMedoids",
    "ScoreJob",
    "load_model",
    "run",
]

_MODULES = {
    "GaussianMixture": "estimators",
    "Hierarchical": "estimators",
    "KMedoids": "estimators",
    "InputError": "errors",
    "Job": "job",
    "KMeans": "estimators",
    "ScoreJob": "job",
    "load_model": "results.stored.fitted",
    "run": "stages.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
