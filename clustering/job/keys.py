"""The job: one validated, frozen value, from which the keys, the flags and the flow's form come."""

import datetime as dt
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    model_validator,
)

from clustering.errors import listed, suggest
from clustering.job.frames import names_frame
from clustering.job.limits import MOST_FITS, MOST_MERGED_CLUSTERS
from clustering.job.require import parse_require
from clustering.job.sizes import check_sizes, ks_within, parse_sizes
from clustering.job.values import (
    Choices,
    Data,
    Day,
    Encoding,
    Importance,
    Ks,
    Many,
    Missing,
    Place,
    Separator,
    Some,
    Text,
    Timezone,
    ends_of,
    parse_k,
    parse_size,
    parses,
)
from clustering.job.where import parse_where
from clustering.registry import AUTO, AUTO_MODELS, MODELS, models_taking
from clustering.storage import is_url

NO_RUN = "none"
PATH_KEYS = ("data", "out", "table", "scratch", "fitted", "previous")
# These say when, where and how a job runs, and leave its result as it is.
OPERATING_KEYS = (
    *("out", "table", "date", "schedule", "timezone", "force", "retain"),
    *("memory", "workers", "scheduler", "scratch", "prefect"),
)
# These made a model what it is, so a run that fits it on takes them from the run before.
MODEL_KEYS = (
    *("features", "categorical", "label", "exclude", "scale", "log", "skew", "importance"),
    *("metric", "model", "k", "criterion", "min_share", "sizes", "covariance", "names_from"),
)

if TYPE_CHECKING:
    ModelName = str
else:
    ModelName = Literal[*MODELS, AUTO]

_DAY = re.compile(r"\{date *(?:([+-]) *(\d{1,5}))?\}")


class BaseJob(BaseModel):
    """The keys that training and scoring share."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, hide_input_in_errors=True
    )

    kind: ClassVar[str]

    data: Data
    """Parquet or CSV files, folders, globs or URLs. {date} or {date-1} in a path is a day."""
    date: Day | None = None
    """The day of the data, as 2026-01-31, yesterday or FIRST..LAST. By default the run's day."""
    out: Place = "clustering-output"
    """The output folder."""
    table: Place | None = None
    """A Delta table that receives the labels too. A run replaces the rows of its date."""
    keep: Many[Text] | None = None
    """Columns copied to the labels. By default, those recognised as ids."""
    describe: Many[Text] | None = None
    """Columns to profile for each cluster, but not to cluster by. In scoring, those of training."""
    weight: Text | None = None
    """A column of row weights."""
    where: Annotated[str, parses(parse_where)] | None = None
    """Comparisons that rows must pass, such as month >= 6 and origin == 'JFK'."""
    missing_values: Many[Text] | None = None
    """Values that mean missing, such as -200 or rating=99. In scoring, those of training."""
    separator: Separator | None = None
    """What parts the fields of text files: one character, or tab. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of text files. By default it is detected."""
    encoding: Encoding | None = None
    """The encoding of text files, such as cp1250. By default it is detected."""
    header: Annotated[int, Field(ge=0)] | None = None
    """The line of a text file's header, from 1, or 0 for none. By default it is detected."""
    sheet: Text | None = None
    """The sheet of a workbook. By default, the only one with a table."""
    probabilities: bool = False
    """Write every component's probability to a mixture's labels."""
    memory: Annotated[Text, parses(parse_size)] | None = None
    """The peak for the whole process, such as 2GB. By default, half of what there is."""
    workers: Annotated[int, Field(ge=1)] | None = None
    """Threads. By default, one for each core."""
    scheduler: Place | None = None
    """The address of a Dask scheduler, whose workers then make the passes over the rows."""
    scratch: Place | None = None
    """A local folder for converted text, and rows beyond memory. By default, the temp folder."""
    prefect: bool | None = None
    """Have the command run the job as a Prefect flow. By default, where an API is configured."""
    schedule: Text | None = None
    """A cron line, for clustering serve."""
    timezone: Timezone = "UTC"
    """The time zone of the schedule and the date."""
    force: bool = False
    """Run even if neither the input nor the job has changed since the latest run."""
    require: Many[Annotated[str, parses(parse_require)]] | None = None
    """Conditions that a run must meet to go live, such as rows_ratio >= 0.5 and k >= 3."""
    hold: bool = False
    """Write the run, but do not make it live. clustering promote does that later."""
    retain: Annotated[int, Field(ge=1)] | None = None
    """How many runs to keep in the output folder. By default, all."""

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f'there is no key "{key}". {suggest(str(key), cls.model_fields)}')
        return values

    def relative_to(self, folder: str | os.PathLike[str]) -> Self:
        """The same job with absolute paths, those that were relative taken from `folder`."""

        def pin(key: str, path: str) -> str:
            if key == "previous" and path.lower() == NO_RUN:
                return NO_RUN
            home = Path(path).expanduser() if path.partition("/")[0] == "~" else path
            return path if is_url(path) else str(Path(folder, home).resolve())

        return self._rewritten(PATH_KEYS, pin)

    def dated(self, moment: dt.datetime | None = None) -> Self:
        """The job of its first day."""
        return self.days(moment)[0]

    def days(self, moment: dt.datetime | None = None) -> list[Self]:
        """A job for each of its days, as of `moment` or now, with it in the paths and `where`."""
        today = (moment or dt.datetime.now()).astimezone(ZoneInfo(self.timezone)).date()
        ends = ends_of(today - dt.timedelta(1) if self.date == "yesterday" else self.date or today)
        return [self._on(ends[0] + dt.timedelta(n)) for n in range((ends[-1] - ends[0]).days + 1)]

    def _on(self, day: dt.date) -> Self:
        def shifted(match: re.Match[str]) -> str:
            return str(day + dt.timedelta(int(match[1] + match[2]) if match[1] else 0))

        filled = self._rewritten((*PATH_KEYS, "where"), lambda _, text: _DAY.sub(shifted, text))
        return filled.model_copy(update={"date": day})

    def _rewritten(self, keys: Iterable[str], rewrite: Callable[[str, str], str]) -> Self:
        update = {
            key: rewrite(key, value)
            if isinstance(value, str)
            else tuple(item if names_frame(item) else rewrite(key, item) for item in value)
            for key in keys
            if (value := getattr(self, key, None))
        }
        return self.model_copy(update=update)


class Job(BaseJob):
    """Fit models to a table, and publish them with its labels."""

    kind: ClassVar[str] = "training"

    features: Some[Text] | None = None
    """Columns or patterns to cluster by; * takes text too. By default, the measurements."""
    categorical: Many[Text] = ()
    """Columns to cluster by as categories, even if they hold numbers."""
    label: Text | None = None
    """A column of known classes, empty where unknown. They anchor a mixture's components."""
    names_from: Text | None = None
    """A column of text, whose telling words name the clusters."""
    exclude: Many[Text] = ()
    """Columns or patterns, such as tmp_*, to leave out."""
    missing: Missing = "observed"
    """What to do with nulls, NaN and infinities. They are always counted."""
    scale: Literal["auto", "standard", "robust", "none"] = "auto"
    """How features are scaled. auto is standard, with a fair share for flags, dummies and lists."""
    log: Many[Text] = ()
    """Skewed columns to put on a signed log scale first."""
    skew: Literal["auto", "even", "keep"] = "auto"
    """Even out long tails, or keep them. auto is as in the previous run, or even for model auto."""
    importance: Importance = ()
    """How much columns count in the squared distances, as tenure=2,age=0.5. By default 1 each."""
    metric: Literal["euclidean", "cosine", "manhattan"] = "euclidean"
    """How rows are compared. cosine is not for mixtures, and manhattan is only for kmedoids."""
    model: Choices[ModelName] = ("kmeans",)
    """The models to fit. auto compares kmeans, gmm and merged, and fits the best."""
    k: Ks | None = None
    """The numbers of clusters to try: 5, 3,5,8 or 2..12. By default 2..10, or label's classes."""
    sizes: Annotated[Text, parses(parse_sizes)] | None = None
    """The least and greatest share of a K-means cluster: 5%..40%, 5%.., ..40% or equal."""
    min_share: Annotated[float, Field(ge=0, le=0.5)] = 0.0005
    """The least share of the rows that is a cluster. Fewer, far off, are set aside; with 0 none."""
    restarts: Annotated[int, Field(ge=1, le=1000)] = 10
    """Random starts for each K."""
    init: Literal["k-means++", "random"] = "k-means++"
    """How starting centres are drawn."""
    search: Literal["sample", "full", "previous"] = "sample"
    """Fit the best restarts of a sample to all rows, every restart, or the previous run's model."""
    covariance: Choices[Literal["full", "diag", "tied", "spherical"]] | None = None
    """The covariance types that a mixture tries. By default, one is chosen from the data."""
    linkage: Literal["ward", "single", "complete", "average", "centroid"] = "ward"
    """How a hierarchy measures the distance between two clusters."""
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
    previous: Place | None = None
    """The run whose ids to carry on and to compare with, or none. By default, the latest in out."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.sizes:
            check_sizes(self.sizes, asked_ks(self))
        fits = len(ks_of(self)) * self.restarts * len(self.model) * len(self.covariance or "-")
        if fits > MOST_FITS:
            raise ValueError(
                f"a sweep has at most {MOST_FITS:,} fits, not {fits:,}. Lower --k or --restarts."
            )
        if "merged" in self.model and min(ks_of(self)) > MOST_MERGED_CLUSTERS:
            raise ValueError(
                f"merged is too slow for over {MOST_MERGED_CLUSTERS:,} clusters. Lower --k, or "
                "use --model kmeans."
            )
        if AUTO in self.model and len(self.model) > 1:
            raise ValueError("model auto stands alone. Leave out the other models, or auto.")
        for name in models_of(self):
            if option := _refused(self, name):
                raise ValueError(
                    f"{option} is not for {name}. Use another --model, such as kmeans."
                )
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            option = key if models_taking(key) else f"{key} {value}"
            models = models_taking(option)
            # Stored jobs hold every key, and those of format 1 had the covariance full by default.
            idle = value == field.default or (key, value) == ("covariance", ("full",))
            if models and not idle and set(models).isdisjoint(models_of(self)):
                raise ValueError(
                    f"{option} applies to none of the chosen models ({listed(self.model)}), only "
                    f"to {listed(models)}. Leave it out, or add --model {models[0]}."
                )
        return self


def models_of(job: Job) -> tuple[str, ...]:
    """Return the models that the job names, or those that `auto` compares under its other keys."""
    if AUTO not in job.model:
        return job.model
    unfit = {name for name in AUTO_MODELS if _refused(job, name) or ignored_keys(job, name)}
    names = [name for name in AUTO_MODELS if name not in unfit]
    return tuple(name for name in names if not job.label or name in models_taking("label")) or (
        "gmm",
    )


def _refused(job: Job, model: str) -> str | None:
    options = (option.partition(" ") for option in MODELS[model].refuses)
    return next((f"{key} {value}" for key, _, value in options if getattr(job, key) == value), None)


def ignored_keys(job: Job, model: str) -> list[str]:
    """Return the job's keys that say what matters, and to which the `model` is blind."""
    # A covariance takes up any stretch of a column, unless it is the same in all directions.
    stretchy = model in models_taking("covariance") and job.covariance != ("spherical",)
    blind = {"importance": stretchy, "sizes": model not in models_taking("sizes")}
    return [key for key in blind if blind[key] and getattr(job, key)]


def asked_ks(job: Job, classes: int = 0) -> tuple[int, ...]:
    return parse_k(job.k or str(classes or "2..10"))


def ks_of(job: Job, classes: int = 0) -> tuple[int, ...]:
    """Return those of the `asked_ks` that the job's `sizes` allow."""
    return tuple(filter(ks_within(job.sizes).__contains__, asked_ks(job, classes)))


def furthest_k(job: Job, classes: int = 0) -> int:
    """Return the most clusters that may be tried. Unless K is given, `auto` may look beyond 10."""
    if AUTO in job.model and not (job.k or classes):
        return min(40, ks_within(job.sizes)[-1])
    return max(ks_of(job, classes))


class ScoreJob(BaseJob):
    """Label a table with models that were fitted before."""

    kind: ClassVar[str] = "scoring"

    fitted: Place
    """A model.json, a run, or an output folder, which stands for its latest run."""
    missing: Missing | None = None
    """What to do with nulls, NaN and infinities. By default, what training did."""
