"""The flows' parameters: the schema from which Prefect draws their form, and the job they give."""

import datetime as dt
from inspect import Parameter, Signature
from itertools import chain
from typing import Annotated, Any

from prefect.runtime import flow_run
from pydantic import Field, GetJsonSchemaHandler, WithJsonSchema

from clustering.errors import InputError
from clustering.job.files import checked_job
from clustering.job.key_groups import grouped
from clustering.job.keys import BaseJob
from clustering.stages.context import AnyJob

Schema = dict[str, Any]

# The form shows each spelling of a key as a tab, under its title.
_TABS = {"array": "list", "string": "text", "number": "number", "integer": "number"}
_TABS |= {"boolean": "on or off", "null": "default"}
# These only tell the command how to start a flow. They are hidden, and still accepted.
_HIDDEN = ("prefect", "schedule")
_DAY = Annotated[
    dt.date | str | None,
    WithJsonSchema({"type": "string"}),
    Field(description="A day such as 2026-01-31, or FIRST..LAST. It replaces the job's date."),
]
_OVERRIDES = Annotated[
    dict[str, Any] | None,
    WithJsonSchema({"type": "object"}),
    Field(description='Keys that replace those of the job, such as {"hold": true}.'),
]


def flow_signature(kind: type[BaseJob]) -> Signature:
    """Return the signature `(job, date="", overrides={})` of a flow for this `kind` of job."""
    either = Parameter.POSITIONAL_OR_KEYWORD
    return Signature(
        [
            Parameter("job", either, annotation=Annotated[kind, _Form()]),
            Parameter("date", either, annotation=_DAY, default=""),
            Parameter("overrides", either, annotation=_OVERRIDES, default={}),
        ]
    )


def days_of(kind: type[AnyJob], job: Any, date: Any = "", overrides: Any = None) -> list[AnyJob]:
    """Return the job that a flow run's parameters ask for, once for each of its days."""
    checked = checked_job(kind, job)
    if not isinstance(overrides := overrides or {}, dict):
        raise InputError('overrides: write keys with their values, such as {"hold": true}.')
    if changes := overrides | ({"date": date} if date else {}):
        checked = checked_job(kind, dict(checked) | changes)
    return checked.days(flow_run.scheduled_start_time)


class _Form:
    """Rearranges a job's JSON schema for Prefect's form. It accepts the same jobs as before."""

    def __get_pydantic_json_schema__(self, core: Any, handler: GetJsonSchemaHandler) -> Schema:
        reference = handler(core)
        job = handler.resolve_ref_schema(reference)
        keys = chain.from_iterable(
            grouped([key for key in job["properties"] if key not in _HIDDEN]).values()
        )
        job["patternProperties"] = {f"^{key}$": {} for key in _HIDDEN}
        job["properties"] = {
            key: _field(job["properties"][key]) | {"title": key, "position": position}
            for position, key in enumerate(keys)
        }
        return reference


def _field(schema: Schema) -> Schema:
    # With null as its default, a key would open on a tab that has no input.
    field = {word: value for word, value in schema.items() if value is not None}
    if "items" in field:
        field["items"] = _field(field["items"])
    if "anyOf" not in field:
        return field
    first, *others = tabs = _tabs(field)
    del field["anyOf"]
    if [tab["type"] for tab in others] == ["null"] and "enum" not in first:
        return first | field  # the server takes null for any optional key that has no default
    return field | {"anyOf": tabs}


def _tabs(schema: Schema) -> list[Schema]:
    if "anyOf" in schema:
        return [tab for inner in schema["anyOf"] for tab in _tabs(inner)]
    title = (
        schema.get("title") or schema.get("const") or schema.get("format") or _TABS[schema["type"]]
    )
    return [_field(schema) | {"title": title}]
