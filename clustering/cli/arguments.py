"""Parses the command's arguments. Each key of a job is a flag, with the job's own description."""

import argparse
import re
import textwrap
import typing
from importlib.metadata import version
from typing import Any, NoReturn

from pydantic.fields import FieldInfo

from clustering.cli.commands import COMMANDS, Command, Options
from clustering.errors import InputError, suggest
from clustering.job.key_groups import grouped

_ABOUT = "Find the segments in a table, even one that is larger than memory."
_FIRST_STEPS = (
    "clustering inspect events/",
    "clustering run events/ --model auto --out segments",
    "clustering score segments new-events/ --out scores",
    "clustering run --help",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse_arguments(arguments: list[str]) -> dict[str, Any]:
    """Return the `command`, its `paths`, `json`, and the keys given as flags, as text."""
    parser = _Parser(
        prog="clustering",
        description=_ABOUT,
        epilog=_examples(_FIRST_STEPS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=version("clustering-flows"))
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    flags = {name: _add_command(commands, name, command) for name, command in COMMANDS.items()}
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


def _add_command(commands: Any, name: str, command: Command) -> list[str]:
    """Add a `command` to the parser's `commands`, and return its flags."""
    parser = commands.add_parser(
        name,
        help=command.about,
        usage="\n       ".join(f"clustering {name} {usage}" for usage in command.usages),
        description=_description(command),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # a later flag would break a script that abbreviates
        add_help=False,
    )
    parser.add_argument("paths", nargs="*", default=[], help=argparse.SUPPRESS)
    fields = command.job.model_fields if command.job else {}
    groups = {
        title: {f"--{key.replace('_', '-')}": _options(fields[key]) for key in keys}
        for title, keys in grouped(fields).items()
    }
    groups["common"] |= command.flags | {"--help": {"action": "help", "help": "Show this help."}}
    for title, flags in groups.items():
        group = parser.add_argument_group(title if command.job else "flags")
        for flag, options in flags.items():
            group.add_argument(*["-h"] * (flag == "--help"), flag, **options)
    return [flag for flags in groups.values() for flag in flags]


def _description(command: Command) -> str:
    """Return what goes above the flags. argparse takes the paths as one, so it cannot list them."""
    paths = (
        textwrap.fill(text, 78, initial_indent=f"  {path:<12}", subsequent_indent=" " * 14)
        for path, text in command.paths.items()
    )
    arguments = "\n".join(["arguments:", *paths])
    return "\n\n".join([textwrap.fill(command.about, 78), _examples(command.examples), arguments])


def _examples(lines: tuple[str, ...]) -> str:
    return "\n  ".join(["examples:", *lines])


def _options(field: FieldInfo) -> Options:
    """Return argparse's options for the flag of a job's `field`."""
    parts, text = _parts(field.annotation), (field.description or "").replace("%", "%%")
    if bool in parts:
        return {"action": argparse.BooleanOptionalAction, "help": text}
    if len(choices := [part for part in parts if isinstance(part, str)]) > 1:
        text += f" From: {' '.join(choices)}{'.' * choices[-1][-1].isalpha()}"
    if not field.is_required() and field.default not in (None, ()):
        text += f" Default: {field.default[0] if tuple in parts else field.default}."
    if tuple in parts:
        return {"action": "extend", "type": _split, "metavar": "A,B", "help": text}
    return {"help": text}


def _parts(annotation: Any) -> list[Any]:
    """Return the types and literal values that `annotation` is made of."""
    inner = (part for argument in typing.get_args(annotation) for part in _parts(argument))
    return [typing.get_origin(annotation) or annotation, *inner]


def _split(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
