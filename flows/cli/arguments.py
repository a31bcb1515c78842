"""The command's arguments. Every key of a job is a flag, with the job's own description."""

import argparse
import re
import typing
from importlib.metadata import version
from typing import Any, NoReturn

from clustering.errors import InputError, suggest
from clustering.job.keys import BaseJob, Job, ScoreJob

_INSPECT = "Show what a run would make of each column, and the memory and disk that it needs."
_NAME = "Give segments your own names, which stay with their ids in later runs and scores."
_REPORT = "Print a run's report, built anew from its stored files."
_SAMPLE = "Draw rows from a fitted mixture."
_SAMPLE_FLAGS: dict[str, dict[str, Any]] = {
    "--rows": {"type": int, "required": True, "help": "How many."},
    "--out": {"required": True, "help": "The Parquet file to write."},
    "--seed": {"type": int, "default": 0, "help": "The same seed gives the same rows. Default: 0."},
}
_SERVE = "Run job files on their schedules, as Prefect deployments."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse_arguments(arguments: list[str]) -> dict[str, Any]:
    """Return the `command`, its `paths`, `json`, and the keys given as flags, as text."""
    parser = _Parser(prog="clustering", description="Cluster tables that are larger than memory.")
    parser.add_argument("--version", action="version", version=version("clustering-flows"))
    commands = parser.add_subparsers(dest="command", required=True)
    flags = {
        "run": _add_command(commands, "run", "JOB.yaml | DATA...", Job),
        "inspect": _add_command(commands, "inspect", "JOB.yaml | DATA...", Job, _INSPECT),
        "score": _add_command(commands, "score", "MODEL DATA...", ScoreJob),
        "sample": _add_command(commands, "sample", "MODEL", None, _SAMPLE, json=False),
        "report": _add_command(commands, "report", "RUN > FILE.html", None, _REPORT, json=False),
        "runs": _add_command(commands, "runs", "OUT", None, "List the runs of an output folder."),
        "name": _add_command(commands, "name", 'OUT ID="NAME"...', None, _NAME, json=False),
        "serve": _add_command(commands, "serve", "JOB.yaml...", None, _SERVE, json=False),
    }
    for flag, options in _SAMPLE_FLAGS.items():
        commands.choices["sample"].add_argument(flag, **options)
        flags["sample"].append(flag)
    commands.choices["name"].add_argument("--model", help="Whose ids, if the run has several.")
    flags["name"].append("--model")
    arguments = list(arguments)
    for at in reversed(range(1, len(arguments))):  # argparse would take -200,-999 for a flag
        if re.match(r"-[\d.]", arguments[at]) and re.fullmatch(r"--[\w-]+", arguments[at - 1]):
            arguments[at - 1] += f"={arguments.pop(at)}"
    parsed, rest = parser.parse_known_args(arguments or ["--help"])
    for word in rest:
        if word.startswith("-"):
            flag = word.partition("=")[0]
            raise InputError(f"There is no flag {flag}. {suggest(flag, flags[parsed.command])}")
    return vars(parsed) | {"paths": parsed.paths + rest}


def _add_command(
    commands: Any,
    name: str,
    paths: str,
    job: type[BaseJob] | None,
    about: str | None = None,
    json: bool = True,
) -> list[str]:
    command = commands.add_parser(
        name,
        help=about or job.__doc__,
        description=about or job.__doc__,
        usage=f"clustering {name} {paths} [flags]",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # a later flag would break a script that abbreviates
    )
    command.add_argument("paths", nargs="*", default=[], help=argparse.SUPPRESS)
    flags = ["--help", "--json"] if json else ["--help"]
    if json:
        text = "Print the result as JSON, and nothing else."
        command.add_argument("--json", action="store_true", help=text)
    for key, field in job.model_fields.items() if job else ():
        flags.append(f"--{key.replace('_', '-')}")
        parts, text = _parts(field.annotation), field.description or ""
        if choices := [part for part in parts if isinstance(part, str)]:
            text += f" From: {' '.join(choices)}"
        if not field.is_required() and field.default not in (None, ()) and bool not in parts:
            text += f" Default: {field.default[0] if tuple in parts else field.default}."
        if bool in parts:
            command.add_argument(flags[-1], action=argparse.BooleanOptionalAction, help=text)
        elif tuple in parts:
            command.add_argument(flags[-1], action="extend", type=_split, metavar="A,B", help=text)
        else:
            command.add_argument(flags[-1], help=text)
    return flags


def _parts(annotation: Any) -> list[Any]:
    """Return the types and literal values that `annotation` is made of."""
    inner = (part for argument in typing.get_args(annotation) for part in _parts(argument))
    return [typing.get_origin(annotation) or annotation, *inner]


def _split(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
