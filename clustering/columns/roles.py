"""Gives each column its role, from the job's keys and what the column holds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from clustering.columns.column import Column
from clustering.columns.evidence import is_id, recognise
from clustering.columns.findings import Finding, Rules
from clustering.columns.reading import Reading, list_lengths
from clustering.errors import InputError, listed
from clustering.inputs.kept import kept_field
from clustering.inputs.kinds import (
    FLAGS,
    LISTS,
    NOTHING,
    NUMBERS,
    TEXT,
    describe,
)
from clustering.inputs.table import Table
from clustering.job.limits import MOST_FEATURES

_HEAD_ROWS = 256
_USUAL = 0.75  # the share of lists of one length at which the others are taken for faults
_EVEN_LISTS = "To use it, make the lists equally long."
_SHORT_LISTS = f"To use it, shorten them to {MOST_FEATURES:,} at most."


@dataclass(frozen=True)
class Columns:
    used: tuple[Column, ...]  # categories come last
    weight: str | None
    keep: tuple[pa.Field, ...]
    skipped: dict[str, str]  # column: reason
    label: Column | None = None
    described: tuple[Column, ...] = ()  # profiled for each cluster, but not clustered by
    findings: Mapping[str, Finding] = field(default_factory=dict)  # of those that were looked at

    @property
    def width(self) -> int:
        return sum(column.width or len(column.features) or 1 for column in self.used)

    @property
    def weight_reading(self) -> Reading | None:
        found = self.findings.get(self.weight or "")
        return found.reading if found else None


def choose_columns(
    table: Table,
    rules: Rules,
    features: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    keep: Sequence[str] | None = None,
    weight: str | None = None,
    log: Sequence[str] = (),
    categorical: Sequence[str] = (),
    label: str | None = None,
    described: Sequence[Column] = (),
    trained: Sequence[Column] = (),
) -> Columns:
    """Give columns their roles. By default `features` are the free numbers, and `keep` the ids.

    A feature that is among the `trained` columns is read as it was then.
    """
    named = {"features": features, "exclude": exclude, "keep": keep, "weight": [weight], "log": log}
    named |= {"categorical": categorical, "label": [label]}
    features, exclude, kept, weights, log, categorical, labels = (
        list(dict.fromkeys(table.resolve(name, f"--{key}") for name in names or () if name))
        for key, names in named.items()
    )
    profiled = [column.name for column in described]
    if both := [name for name in profiled if name in features]:
        raise InputError(
            f'"{both[0]}" is a feature, so it is profiled anyway. Take it out of --describe, or '
            "do not cluster by it."
        )
    categorical = [name for name in categorical if name not in profiled]
    settled = {column.name: column for column in trained}
    decided = {*exclude, *categorical, *labels, *profiled, *settled} - {*weights}
    findings = recognise(
        table,
        [name for name in (*(features or table.types), *weights) if name not in decided],
        replace(rules, named=features, numeric={*weights, *log}),
    )
    ids = [n for n in table.types if is_id(table, n) or (n in findings and findings[n].is_id)]
    if features:
        features += [name for name in categorical if name not in features]
    if both := [name for name in labels if name in (*features, *categorical, *weights)]:
        raise InputError(
            f'"{both[0]}" is the label, so it can have no other role. Take it out of --features, '
            "--categorical and --weight."
        )
    if keep is None:
        keys = [name for name in table.types if name in ids or table.index_columns.get(name)]
        kept = [name for name in keys if name not in (*exclude, *features, *categorical)]

    if features:
        skipped = {name: "not among the features" for name in table.types if name not in features}
    else:
        skipped = {
            name: found.reason
            for name, found in findings.items()
            if not found.reading and table.contents(name).isdisjoint((NUMBERS, LISTS))
        }
        skipped |= dict.fromkeys(table.partition_columns, "a partition column")
        skipped |= dict.fromkeys(kept, "copied to the labels") | dict.fromkeys(ids, "an id")
        skipped |= dict.fromkeys(table.index_columns, "a pandas index")
        skipped |= dict.fromkeys(weights, "the row weights")
        skipped = {name: reason for name, reason in skipped.items() if name not in categorical}
    skipped |= dict.fromkeys(exclude, "excluded") | dict.fromkeys(profiled, "only described")
    skipped |= dict.fromkeys(labels, "the known classes")

    used = []
    for name in features or table.types:
        if name in skipped:
            continue
        reading = findings[name].reading if name in findings else None
        if name in settled:
            used.append(settled[name])
        elif not reading and _is_category(table, name, categorical):
            used.append(_category(table, name))
        else:
            column, flaw = _numeric(table, Column(name, log=name in log, reading=reading))
            if flaw and not features:
                findings[name], skipped[name] = flaw, flaw.reason
            else:
                used.append(column)
    for name in weights:
        found = findings.get(name, Finding(""))
        single = found.reading if found.is_single else None
        remedy = found.remedy or "Name a column of numbers in --weight."
        _check_contents(table, name, Column(name, reading=single).accepts, remedy)
    numbers = [column.name for column in used if not column.category]
    if unused := [name for name in log if name not in numbers]:
        reason = skipped.get(unused[0], "a category")
        raise InputError(
            f'--log names "{unused[0]}", which is no feature of numbers ({reason}). Take it out.'
        )
    columns = Columns(
        tuple(sorted(used, key=lambda column: bool(column.category))),
        next(iter(weights), None),
        tuple(kept_field(table, name) for name in kept),
        skipped,
        _category(table, labels[0]) if labels else None,
        tuple(described),
        findings,
    )
    check_width(table, columns)
    return columns


def described_columns(
    table: Table,
    rules: Rules,
    names: Sequence[str],
    categorical: Sequence[str],
    trained: Sequence[Column] = (),
) -> list[Column]:
    """Return the columns of `describe`. Text, flags and the `categorical` ones are categories."""
    codes = [table.resolve(name, "--categorical") for name in categorical]
    names = list(dict.fromkeys(table.resolve(name, "--describe") for name in names))
    readings = {column.name: column.reading for column in trained if column.reading}
    unread = [name for name in names if name not in (*codes, *readings)]
    findings = recognise(table, unread, rules)
    readings |= {
        name: own.reading for name, own in findings.items() if own.reading and own.is_single
    }
    columns = []
    for name in names:
        if name not in readings and _is_category(table, name, codes):
            columns.append(_category(table, name))
        else:
            columns.append(column := Column(name, reading=readings.get(name)))
            remedy = "Convert it to numbers, flags or text, or take it out of --describe."
            _check_contents(table, name, column.accepts, remedy)
    return columns


def columns_to_score(
    table: Table,
    rules: Rules,
    trained: Sequence[Column],
    keep: Sequence[str] | None,
    weight: str | None,
    label: Column | None,
    described: Sequence[Column],
) -> Columns:
    for column in trained:
        name = table.resolve(column.name, "the model")
        _check_contents(table, name, column.accepts, "The model needs it: fix the input.")
    chosen = choose_columns(
        table,
        rules,
        [column.name for column in trained],
        keep=keep,
        weight=weight,
        categorical=[column.name for column in trained if column.category],
        label=label.name if label else None,
        described=described,
        trained=[_with_decimal(column, rules.decimal) for column in trained],
    )
    return replace(chosen, label=label)


def _with_decimal(column: Column, decimal: str | None) -> Column:
    """Let a scoring job's own decimal mark stand for that of training."""
    if decimal and column.reading:
        return replace(column, reading=replace(column.reading, decimal=decimal))
    return column


def check_width(table: Table, columns: Columns) -> None:
    if not columns.used:
        reasons = listed(f'"{name}" ({reason})' for name, reason in columns.skipped.items())
        raise InputError(
            f"{table.name}: there is no numeric column to cluster. Skipped: {reasons}. "
            "Store measurements as numbers, or name the columns to use in --features."
        )
    if columns.width > MOST_FEATURES:
        raise InputError(
            f"{table.name}: {columns.width:,} features are more than the limit of "
            f"{MOST_FEATURES:,}. Name fewer in --features."
        )


def _is_category(table: Table, name: str, categorical: Sequence[str]) -> bool:
    return name in categorical or table.contents(name) - {NOTHING} in ({TEXT}, {FLAGS})


def _category(table: Table, name: str) -> Column:
    """Make a categorical column, whose levels a later pass finds."""
    remedy = "A category holds text, numbers or flags: convert it."
    _check_contents(table, name, (TEXT, NUMBERS, FLAGS), remedy)
    held = table.contents(name) - {NOTHING}
    return Column(name, category=held.pop() if len(held) == 1 else TEXT)


def _numeric(table: Table, column: Column) -> tuple[Column, Finding | None]:
    """Check a column of numbers or lists. Give it its width, and say what makes it unfit."""
    name, reading = column.name, column.reading
    if LISTS in table.contents(name) or (reading and reading.form == "list"):
        column = replace(column, width=1)
    remedy = f"Fix the input, or leave the column out with --exclude {name}."
    _check_contents(table, name, column.accepts, remedy)
    for group in table.groups if column.width else ():
        for piece in group.file.read([group.index], [name], table.where, _HEAD_ROWS):
            lengths = list_lengths(piece[name])
            if counts := Counter(length for length in lengths if length is not None):
                [(width, count)] = counts.most_common(1)
                flaw = None
                usual = 1 if TEXT in table.contents(name) else _USUAL  # text may be a list of tags
                if not width or count < usual * counts.total():
                    odd = next((i for i, n in enumerate(lengths) if n not in (None, width)), 0)
                    place = f"{group.file.part.name}, row {odd + 1}"
                    flaw = Finding(f"holds ragged lists, as at {place}", remedy=_EVEN_LISTS)
                elif reading and width > MOST_FEATURES:
                    flaw = Finding(f"holds lists of {width:,} numbers", remedy=_SHORT_LISTS)
                return replace(column, width=width or 1), flaw
    return column, None


def _check_contents(table: Table, name: str, allowed: tuple[str, ...], remedy: str) -> None:
    for kind, files in table.types[name].items():
        if describe(kind) not in (*allowed, NOTHING):
            others = len(
                {file.part.name for file in table.files} - {file.part.name for file in files}
            )
            contrast = f", unlike in {others} other file{'s' * (others > 1)}" if others else ""
            raise InputError(
                f'{files[0].part.name}: column "{name}" holds {describe(kind)}, not {allowed[0]}'
                f"{contrast}. {remedy}"
            )
    table.check_strays(name, remedy)
