"""Words the warnings about how columns are read, and about those that are not."""

from collections.abc import Iterator, Sequence

from clustering.columns.roles import Columns
from clustering.errors import listed
from clustering.inputs.kinds import NUMBERS
from clustering.inputs.table import Table


def remarks(table: Table, columns: Columns) -> Iterator[str]:
    """Yield a note on each column that is read as numbers, or that looks so and is not."""
    used = {column.name: column for column in columns.used}
    alike: dict[tuple[str, str | None], list[str]] = {}
    for name, found in columns.findings.items():
        if found.reading and (name in used or name == columns.weight):
            alike.setdefault((str(found.reading), None), []).append(name)
        elif found.remedy and columns.skipped.get(name) == found.reason:
            alike.setdefault(("skipped", found.remedy), []).append(name)
        elif found.remedy and name in used and used[name].category:
            alike.setdefault(("a category", found.remedy), []).append(name)
    for (fate, remedy), (name, *others) in alike.items():
        reason = columns.findings[name].reason.replace("an id", "is named like an id")
        verdict = f"is {fate}, since it {reason}. {remedy}" if remedy else f"{reason}."
        yield f'Column "{name}" {verdict}' + f" The same goes for {listed(others)}." * bool(others)
    for column in columns.described:
        if column.reading:
            yield f'Column "{column.name}" is described as {column.reading}.'
    for name, column in used.items():
        if (unit := column.reading and column.reading.unit) and NUMBERS in table.contents(name):
            yield f'Column "{name}" has plain numbers, which are taken to be in {unit}.'


def absences(table: Table, names: Sequence[str]) -> list[str]:
    """Return a warning for each of the columns that some files lack."""
    notes = []
    for name in names:
        holders = {file for files in table.types[name].values() for file in files}
        if lacking := dict.fromkeys(file.part.name for file in table.files if file not in holders):
            notes.append(
                f'Column "{name}" is taken as missing where it is absent: {listed(lacking, 3)}.'
            )
    return notes
