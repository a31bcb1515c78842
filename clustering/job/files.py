"""Jobs from YAML files and flags, and back to YAML."""

from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from clustering.errors import InputError
from clustering.job.frames import is_frame, names_database
from clustering.job.keys import PATH_KEYS, BaseJob, Job, ScoreJob
from clustering.job.limits import MOST_JOB_BYTES
from clustering.storage import holds_credentials, is_file

_Job = TypeVar("_Job", bound=BaseJob)

# As on the command line, commas part these, unless the value is in quotes.
_LISTS = ("features", "categorical", "exclude", "keep", "describe", "log", "missing_values")
# Every job.yaml of a training run has a value for each of these, as no job that a person wrote has.
_PINNED = {
    *("out", "probabilities", "exclude", "missing", "scale", "log", "metric", "model"),
    *("restarts", "init", "search", "criterion", "max_iter", "seed"),
}


def make_job(flags: Mapping[str, Any], file: Path | None = None) -> Job | ScoreJob:
    """`flags` override the `file`. Its paths are relative to it; theirs, to the working folder."""
    written = _written(file) if file else {}
    keys = {**written, **flags}
    try:
        job = (ScoreJob if "fitted" in keys else Job).model_validate(keys)
    except ValidationError as error:
        raise InputError(_explain(error, flags, file)) from None
    if file:
        beside = job.relative_to(file.parent)
        own = (key for key in PATH_KEYS if key in written and key not in flags)
        job = job.model_copy(update={key: getattr(beside, key) for key in own})
    return job


def stored_job(run: Path) -> Job | None:
    """Return the job of the training run in the folder `run`, or None if it has none."""
    written = _written(file) if is_file(file := run / "job.yaml") else {}
    try:
        return Job.model_validate(written) if written and "fitted" not in written else None
    except ValidationError as error:
        raise InputError(_explain(error, {}, file)) from None


def checked_job(kind: type[_Job], job: Any) -> _Job:
    """Return `job`, which may be a mapping of keys, as a valid job of this `kind`."""
    try:
        return kind.model_validate(job)
    except ValidationError as error:
        raise InputError(_explain(error, {}, "job")) from None


def is_safe_to_show(value: Any) -> bool:
    """Tell whether a key's value may be printed or sent: it has neither rows nor credentials."""
    if isinstance(value, list | tuple):
        return all(map(is_safe_to_show, value))
    if is_frame(value) or len(getattr(value, "shape", ())) > 0:
        return False
    return not (holds_credentials(str(value)) or names_database(str(value)))


def dump_job(job: BaseJob) -> str:
    return yaml.safe_dump(job.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def _written(file: Path) -> dict[str, Any]:
    written = _read(file)
    if written.keys() >= _PINNED:
        written.setdefault("min_share", 0)  # it was stored before any row was set aside
        written.setdefault("skew", "keep")  # or any tail evened out
    return written


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            text = stream.read(MOST_JOB_BYTES + 1)
        if len(text) > MOST_JOB_BYTES:
            raise InputError(
                f"{file}: a job file has at most {MOST_JOB_BYTES:,} bytes. Shorten it."
            )
        return _keys(file, yaml.parse(text, yaml.SafeLoader))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Check the path.") from error
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{file}, line {line}: {error.problem}. Correct the YAML; a value with *, : or , may "
            "need quotes."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{file}: this is not UTF-8 text. Save it as UTF-8.") from error


def _keys(file: Path, events: Iterator[Any]) -> dict[str, Any]:
    """Values stay text, for the job's own types to read: YAML would make a column `no` false.

    An empty value, or null, leaves the default.
    """

    def text(event: Any) -> str:
        if not isinstance(event, yaml.ScalarEvent):
            raise InputError(
                f"{file}, line {event.start_mark.line + 1}: a job file holds only keys, each with "
                'a value or a flat list, such as "data: events/". Remove any nesting and aliases.'
            )
        return str(event.value)

    first = next(islice(events, 2, None), None)
    if not isinstance(first, yaml.MappingStartEvent):
        raise InputError(
            f'{file}: a job file holds keys and values, such as "data: events/". Add them.'
        )
    keys: dict[str, Any] = {}
    while not isinstance(event := next(events), yaml.MappingEndEvent):
        if (key := text(event)) in keys:
            raise InputError(
                f'{file}, line {event.start_mark.line + 1}: key "{key}" is repeated. Keep one.'
            )
        if isinstance(event := next(events), yaml.SequenceStartEvent):
            keys[key] = []
            while not isinstance(event := next(events), yaml.SequenceEndEvent):
                keys[key].append(text(event))
        elif key in _LISTS and "," in text(event) and not event.style:
            keys[key] = [item.strip() for item in text(event).split(",")]
        else:
            keys[key] = (
                None
                if text(event).lower() in ("", "~", "null") and not event.style
                else text(event)
            )
    for event in events:
        if isinstance(event, yaml.DocumentStartEvent):
            text(event)
    return {key: value for key, value in keys.items() if value is not None}


def _explain(error: ValidationError, flags: Mapping[str, Any], file: Path | str | None) -> str:
    fault = error.errors()[0]
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not fault["loc"]:
        return f"{file}: {reason}" if file else reason
    key = str(fault["loc"][0])
    place = f"--{key.replace('_', '-')}" if key in flags or not file else f'{file}: key "{key}"'
    if fault["type"] in ("missing", "too_short"):
        return (
            f"{place} needs a value. {(Job.model_fields | ScoreJob.model_fields)[key].description}"
        )
    value = repr(fault["input"])[:200] if is_safe_to_show(fault["input"]) else "that"
    stop = "" if reason.endswith((".", "?")) else "."
    return f"{place} cannot be {value}: {reason[0].lower()}{reason[1:]}{stop}"
