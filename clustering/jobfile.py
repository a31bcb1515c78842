"""Jobs from YAML files and flags, and back to YAML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from clustering.errors import InputError
from clustering.job import PATH_KEYS, BaseJob, Job, ScoreJob


def make_job(flags: Mapping[str, Any], file: Path | None = None) -> Job | ScoreJob:
    """`flags` override the `file`. Its paths are relative to it; theirs, to the working folder."""
    written = _read(file) if file else {}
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


def dump_job(job: BaseJob) -> str:
    return yaml.safe_dump(job.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def _read(file: Path) -> dict[str, Any]:
    try:
        keys = yaml.safe_load(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Check the path.") from error
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        place = f"{file}, line {mark.line + 1}" if mark else file
        raise InputError(f"{place}: {problem or 'not UTF-8 text'}. Correct the YAML.") from error
    if not isinstance(keys, dict):
        raise InputError(
            f'{file}: a job file is a list of keys and values, such as "data: events/".'
        )
    return keys


def _explain(error: ValidationError, flags: Mapping[str, Any], file: Path | None) -> str:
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
    return f"{place} cannot be {fault['input']!r}: {reason[0].lower()}{reason[1:]}."
