"""Gives each column its role, from the schemas alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from clustering.errors import InputError, listed
from clustering.inputs.table import Table

_ID = re.compile(r"(?i:(^|[_ .-])(id|uuid|guid)$)|[a-z](Id|ID)$")
_NUMBERS, _FLAGS, _NOTHING = "numbers", "true or false", "only nulls"


@dataclass(frozen=True)
class Columns:
    features: tuple[str, ...]
    weight: str | None
    keep: tuple[pa.Field, ...]
    skipped: dict[str, str]  # column: reason


def choose_columns(
    table: Table,
    features: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    keep: Sequence[str] | None = None,
    weight: str | None = None,
) -> Columns:
    """`features` defaults to the numeric columns with no other role, and `keep` to the ids."""
    weights = [weight] if weight else []
    named = {"features": features, "exclude": exclude, "keep": keep, "weight": weights}
    for key, names in named.items():
        for name in names or ():
            table.check_known(name, f"--{key}")
    if keep is None:
        keep = [name for name in id_columns(table) if name not in (*exclude, *(features or ()))]

    roles = dict.fromkeys(table.types, "not among the features" if features else "")
    if features:
        roles.update(dict.fromkeys(features, ""))
    else:
        roles.update(dict.fromkeys(keep, "copied to the labels"))
        roles.update(dict.fromkeys(id_columns(table), "an id"))
        roles.update(dict.fromkeys(_pandas_index(table), "a pandas index"))
        roles.update(dict.fromkeys(weights, "the row weights"))
        for name in table.types:
            if not roles[name] and _NUMBERS not in (held := _contents(table, name)):
                roles[name] = f"holds {listed(held)}"
    roles.update(dict.fromkeys(exclude, "excluded"))
    skipped = {name: reason for name, reason in roles.items() if reason}
    chosen = tuple(name for name in features or table.types if name not in skipped)
    if not chosen:
        raise no_features(table, skipped)

    for name in chosen:
        check_numeric(table, name, f"Fix the input, or leave the column out with --exclude {name}.")
    for name in weights:
        check_numeric(table, name, "Name a column of numbers in --weight.")
    return Columns(chosen, weight, tuple(kept_field(table, name) for name in keep), skipped)


def columns_to_score(
    table: Table,
    features: tuple[str, ...],
    keep: Sequence[str] | None,
    weight: str | None,
    training_weight: str | None,
) -> Columns:
    """A model's `features`. Rows are weighted as in training where they have that column."""
    for name in features:
        table.check_known(name, "the model")
        check_numeric(table, name, "The model needs it: fix the input.")
    if weight is None and training_weight in table.types:
        weight = training_weight
    return choose_columns(table, features, (), keep, weight)


def id_columns(table: Table) -> list[str]:
    return [name for name in table.types if _ID.search(name)]


def no_features(table: Table, skipped: dict[str, str]) -> InputError:
    reasons = listed(f'"{name}" ({reason})' for name, reason in skipped.items())
    return InputError(
        f"{table.name}: there is no numeric column to cluster. Skipped: {reasons}. "
        "Store measurements as numbers, or name the columns to use in --features."
    )


def check_numeric(table: Table, name: str, remedy: str) -> None:
    table.check_everywhere(name, remedy)
    for kind, paths in table.types[name].items():
        if not is_numeric(kind):
            others = len(table.footers) - len(paths)
            contrast = f", unlike in {others} other file{'s' * (others > 1)}" if others else ""
            raise InputError(
                f'{paths[0]}: column "{name}" holds {_describe(kind)}, not numbers{contrast}. '
                + remedy
            )


def is_numeric(kind: pa.DataType) -> bool:
    return _describe(kind) in (_NUMBERS, _FLAGS, _NOTHING)


def kept_field(table: Table, name: str) -> pa.Field:
    """The column with a type that holds its values in every file."""
    remedy = "Fix the input, or name other columns in --keep."
    table.check_everywhere(name, remedy)
    schemas = [pa.schema({name: kind}) for kind in table.types[name]]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").field(0)
    except pa.ArrowException as error:
        kinds = listed(f"{kind} in {paths[0]}" for kind, paths in table.types[name].items())
        raise InputError(f'Column "{name}" is {kinds}. {remedy}') from error


def _pandas_index(table: Table) -> set[str]:
    metadata = (footer.schema.pandas_metadata or {} for footer in table.footers)
    levels = (level for pandas in metadata for level in pandas.get("index_columns", ()))
    return {level for level in levels if isinstance(level, str) and level in table.types}


def _contents(table: Table, name: str) -> list[str]:
    return sorted({_describe(kind) for kind in table.types[name]})


def _describe(kind: pa.DataType) -> str:
    is_a = pa.types
    if is_a.is_integer(kind) or is_a.is_floating(kind) or is_a.is_decimal(kind):
        return _NUMBERS
    if is_a.is_boolean(kind):
        return _FLAGS
    if is_a.is_null(kind):
        return _NOTHING
    if is_a.is_string(kind) or is_a.is_large_string(kind) or is_a.is_string_view(kind):
        return "text"
    if is_a.is_temporal(kind):
        return "dates or times"
    return "nested values" if is_a.is_nested(kind) else f"{kind} values"
