"""Words the warnings about how columns are read, and about those that are not."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from clustering.columns.column import Column, Columns
from clustering.columns.names import matches
from clustering.columns.reasons import Reason, Role
from clustering.errors import listed, suggest
from clustering.inputs.table import Table
from clustering.job.advice import option

_MOST_ABSENCES = 10
_FATES = {
    Role.SKIPPED: "is skipped, since it",
    Role.CATEGORY: "is a category, since it",
    Role.FEATURE: "is used, but it",
}


def table_notes(table: Table, columns: Columns, missing_values: Sequence[str]) -> Iterator[str]:
    """Yield all that a user should know of how the table's columns are read."""
    fitted = list(columns.used)
    if columns.weight and not columns.records[columns.weight.name].used:
        fitted.append(columns.weight)
    read = dict.fromkeys(column.name for column in (*fitted, *columns.described))
    yield from islice(_absences(table, read), _MOST_ABSENCES)
    converted: dict[str, list[Column]] = {}
    for column in fitted:
        if column.reading and column.reason != Reason.TRAINED:
            converted.setdefault(str(column.reading), []).append(column)
    for first, *others in converted.values():
        yield f'Column "{first.name}" {first.why}.{_likewise(others)}'
    yield from surprises(columns.records.values())
    for column in columns.described:
        if column.reading:
            yield f'Column "{column.name}" is described as {column.reading}.'
    yield from columns.notes
    for text in missing_values:
        name = text.rpartition("=")[0]
        if name and not any(matches(name, own) for own in table.types):
            yield (
                f'There is no column "{name}", so --missing-values takes "{text}" for one value. '
                + suggest(name, table.types)
            )
    if columns.unused_categories:
        yield mostly_text(columns.unused_categories)


def surprises(columns: Iterable[Column]) -> Iterator[str]:
    """Yield a warning for the columns whose reason has a remedy, one for each reason."""
    alike: dict[object, list[Column]] = {}
    for column in columns:
        if column.reason.remedy:
            alike.setdefault((column.role, column.reason), []).append(column)
    for first, *others in alike.values():
        yield (
            f'Column "{first.name}" {_FATES[first.role]} {first.why}. '
            f"{remedy_for(first, *others)}{_likewise(others)}"
        )


def remedy_for(first: Column, *others: Column) -> str:
    """Return the advice for columns that have the same reason, or "" if it needs none."""
    if not first.reason.remedy:
        return ""
    names = [column.name for column in (first, *others)]
    options = {key: option(key, names) for key in ("exclude", "categorical")}
    return first.reason.remedy.format(*first.details, **options)


def mostly_text(unused_categories: Sequence[str]) -> str:
    return (
        f"Most of the table was skipped as text: {len(unused_categories)} columns could be "
        "categories. To cluster by them too, add --features '*'."
    )


def _likewise(others: Sequence[Column]) -> str:
    return f" The same goes for {listed(column.name for column in others)}." * bool(others)


def _absences(table: Table, names: Iterable[str]) -> Iterator[str]:
    for name in names:
        holders = {file for files in table.types[name].values() for file in files}
        if lacking := dict.fromkeys(file.part.name for file in table.files if file not in holders):
            yield f'Column "{name}" is taken as missing where it is absent: {listed(lacking, 3)}.'
