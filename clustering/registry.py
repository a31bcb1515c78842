"""The models that a job can name. A new model is one line in `MODELS`.

The job and `--help` import this module, so a model's class, and NumPy with it, loads on first use.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from clustering.models.contract import Model


class Entry(NamedTuple):
    """Where a model's class is, and which of the job's model-specific options it takes.

    An option is a key, such as "tol", or one value of a key, such as "criterion bic". If any entry
    `takes` an option, a job that sets it must include such a model. Other options are for every
    model, except that a model cannot be in a job that has a value of a key that it `refuses`.
    """

    location: str  # module:class
    takes: tuple[str, ...] = ()
    refuses: tuple[str, ...] = ()


_SEARCH = ("restarts", "init", "search full")
_ITERATE = (*_SEARCH, "max_iter", "tol")
_CRITERIA = ("criterion bic", "criterion aic", "criterion icl")
_EM = (*_ITERATE, *_CRITERIA, "covariance", "label", "probabilities")
_MERGED = ("max_iter", "tol", "covariance", "probabilities")

MODELS = {
    "kmeans": Entry("clustering.models.kmeans:KMeans", (*_ITERATE, "sizes")),
    "gmm": Entry("clustering.models.mixture:Mixture", _EM, refuses=("metric cosine",)),
    "merged": Entry("clustering.models.merged:Merged", _MERGED, refuses=("metric cosine",)),
    "kmedoids": Entry("clustering.models.kmedoids:KMedoids", (*_SEARCH, "metric manhattan")),
    "hierarchical": Entry(
        "clustering.models.hierarchy:Hierarchy", ("linkage",), refuses=("search previous",)
    ),
}

AUTO = "auto"  # stands for the best of these, which run from the simplest to the most flexible
AUTO_MODELS = ("kmeans", "gmm", "merged")


def model_class(name: str) -> "type[Model]":
    """Import and return the class of the model with this `name`."""
    found: type[Model] = resolve_name(MODELS[name].location)
    return found


def models_taking(option: str) -> list[str]:
    """Return the names of the models that list `option`, which is none if it is for all."""
    return [name for name, entry in MODELS.items() if option in entry.takes]
