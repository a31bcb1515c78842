"""The job: one validated, frozen value, from which the keys, the flags and the flow's form come."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from clustering.errors import suggest

MOST_CLUSTERS = 10_000
_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}


def parse_k(text: str) -> tuple[int, ...]:
    ks: set[int] = set()
    for part in text.split(","):
        if not (match := re.fullmatch(r"\s*(\d{1,9})\s*(?:\.\.\s*(\d{1,9})\s*)?", part)):
            raise ValueError("write one number (5), a list (3,5,8) or a range (2..12)")
        low, high = int(match[1]), int(match[2] or match[1])
        if not 1 <= low <= high <= MOST_CLUSTERS:
            raise ValueError(f"keep K between 1 and {MOST_CLUSTERS:,}, and a range's low end first")
        ks.update(range(low, high + 1))
    return tuple(sorted(ks))


def parse_size(text: str) -> int:
    """Bytes: 1GB is 10^9 and 1GiB is 2^30."""
    match = re.fullmatch(r"\s*(\d{1,15}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?\s*", text.lower())
    size = match and float(match[1]) * (1024 if match[3] else 1000) ** _UNITS.get(match[2], 0)
    if not size or size < 10**6:
        raise ValueError("write a size of at least 1MB with its unit, such as 2GB")
    return int(size)


def _text(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if type(value) is int else value


def _k_text(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple | range) else str(value)


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _parses(parse: Any) -> AfterValidator:
    return AfterValidator(lambda text: parse(text) and text)


_Item = TypeVar("_Item")
Text = Annotated[str, StringConstraints(min_length=1), BeforeValidator(_text)]
Many = Annotated[
    tuple[_Item, ...],
    BeforeValidator(_one_or_many),
    AfterValidator(lambda items: tuple(dict.fromkeys(items))),
]
Some = Annotated[Many[_Item], Field(min_length=1)]
Missing = Literal["mean", "drop", "error"]


class BaseJob(BaseModel):
    """The keys that training and scoring share."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    data: Some[Text]
    """Parquet files, folders or globs."""
    out: Text = "clustering-output"
    """The output folder."""
    keep: Many[Text] | None = None
    """Columns copied to the labels. By default, those recognised as ids."""
    weight: Text | None = None
    """A column of row weights."""
    probabilities: bool = False
    """Write every component's probability to a mixture's labels."""
    memory: Annotated[Text, _parses(parse_size)] | None = None
    """The peak for the whole process, such as 2GB. By default, half of what there is."""
    workers: Annotated[int, Field(ge=1)] | None = None
    """Threads. By default, one for each core."""
    prefect: bool | None = None
    """Have the command run the job as a Prefect flow. By default, where an API is configured."""

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f'there is no key "{key}". {suggest(str(key), cls.model_fields)}')
        return values

    def relative_to(self, folder: str | os.PathLike[str]) -> Self:
        """The same job with absolute paths, those that were relative taken from `folder`."""

        def pin(path: str) -> str:
            return str(Path(folder, Path(path).expanduser()).resolve())

        paths = {key: getattr(self, key, None) for key in PATH_KEYS}
        pinned: dict[str, Any] = {
            key: pin(value) if isinstance(value, str) else tuple(map(pin, value))
            for key, value in paths.items()
            if value
        }
        return self.model_copy(update=pinned)


PATH_KEYS = ("data", "out", "scratch", "fitted")


class Job(BaseJob):
    """Fit models to a table, and publish them with its labels."""

    features: Some[Text] | None = None
    """Columns to cluster by. By default, the numeric ones that are not ids."""
    exclude: Many[Text] = ()
    """Columns to leave out."""
    missing: Missing = "mean"
    """What to do with nulls, NaN and infinities. They are always counted."""
    scale: Literal["standard", "none"] = "standard"
    """How features are scaled."""
    model: Some[Literal["kmeans", "gmm"]] = ("kmeans",)
    """The models to fit."""
    k: Annotated[str, BeforeValidator(_k_text), _parses(parse_k)] = "2..10"
    """The numbers of clusters to try: 5, or 3,5,8, or 2..12 with both ends included."""
    restarts: Annotated[int, Field(ge=1, le=1000)] = 10
    """Random starts for each K."""
    init: Literal["k-means++", "random"] = "k-means++"
    """How starting centres are drawn."""
    search: Literal["sample", "full"] = "sample"
    """Fit only the best restarts of a sample to all rows, or every restart."""
    covariance: Some[Literal["full", "diag", "tied", "spherical"]] = ("full",)
    """The covariance types that a mixture tries."""
    criterion: Literal[
        "auto", "elbow", "gap", "silhouette", "calinski-harabasz", "bic", "aic", "icl"
    ] = "auto"
    """How K is chosen. bic, aic and icl are for mixtures."""
    max_iter: Annotated[int, Field(ge=1)] = 300
    """The most iterations of one fit."""
    tol: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The change below which a fit stops. By default, each model's own."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed and input give the same result."""
    scratch: Text | None = None
    """Where rows that do not fit in memory are kept. By default, the temp folder."""

    @model_validator(mode="after")
    def _criterion_suits_a_model(self) -> Self:
        if self.criterion in ("bic", "aic", "icl") and "gmm" not in self.model:
            raise ValueError(
                f"criterion {self.criterion} is for mixtures. Add --model gmm, or use another."
            )
        return self


class ScoreJob(BaseJob):
    """Label a table with models that were fitted before."""

    fitted: Text
    """A model.json, a run, or an output folder, which stands for its latest run."""
    missing: Missing | None = None
    """What to do with nulls, NaN and infinities. By default, what training did."""
