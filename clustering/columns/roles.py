"""Gives each column its role, from the job's keys and from what the column holds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from clustering.columns.agreement import as_trained, check_forms
from clustering.columns.column import Column, Columns
from clustering.columns.evidence import from_schemas, gather
from clustering.columns.lists import list_lengths
from clustering.columns.meaning import has_levels, meaning
from clustering.columns.names import Choice, chosen
from clustering.columns.notes import remedy_for
from clustering.columns.reasons import IDS, Reason, Role
from clustering.columns.text_meaning import Asked
from clustering.errors import InputError, listed
from clustering.inputs.kept import kept_field
from clustering.inputs.kinds import BOOLEANS, LISTS, NUMBERS, TEXT
from clustering.inputs.table import Table
from clustering.job.advice import option
from clustering.job.limits import MOST_FEATURES

_HEAD_ROWS = 256
_USUAL = 0.75  # the share of lists of one length at which the others are taken for faults
_FEWEST_UNUSED = 3  # categories, that are worth a word


@dataclass(frozen=True)
class Keys:
    """The job's keys that bear on columns."""

    features: Sequence[str] = ()  # by default, the numbers that have no other role
    exclude: Sequence[str] = ()
    keep: Sequence[str] | None = None  # by default, the ids
    weight: str | None = None
    log: Sequence[str] = ()
    categorical: Sequence[str] = ()
    label: str | None = None
    names_from: str | None = None
    describe: Sequence[str] = ()
    describe_if_usable: bool = False  # since the job did not ask for them itself
    decimal: str | None = None
    missing_values: Sequence[str] = ()


def choose_columns(table: Table, keys: Keys, trained: Sequence[Column] = ()) -> Columns:
    """Return a record for each column. One that is among the `trained` is read as it was then."""
    columns = _Chooser(table, keys, trained).columns()
    check_width(table, columns)
    return columns


def check_width(table: Table, columns: Columns) -> None:
    if not columns.used:
        reasons = listed(f'"{name}" ({reason})' for name, reason in columns.skipped.items())
        raise InputError(
            f"{table.name}: there is no numeric column to cluster. Skipped: {reasons}. Store "
            "measurements as numbers, or name the columns to use in --features. To use text as "
            "categories, add --features '*'."
        )
    if columns.width > MOST_FEATURES:
        raise InputError(
            f"{table.name}: {columns.width:,} features are more than the limit of "
            f"{MOST_FEATURES:,}. Name fewer in --features."
        )


class _Chooser:
    """Holds the job's keys as columns of the table, and the evidence on those that may be read."""

    def __init__(self, table: Table, keys: Keys, trained: Sequence[Column]) -> None:
        self.table, self.keys = table, keys
        self.trained = {column.name: column for column in trained}
        self.features = chosen(table, keys.features, "features")
        self.describe = chosen(table, keys.describe, "describe")
        self.exclude = chosen(table, keys.exclude, "exclude")
        self.log = chosen(table, keys.log, "log")
        self.categorical = list(chosen(table, keys.categorical, "categorical"))
        self.keep = None if keys.keep is None else [table.resolve(n, "--keep") for n in keys.keep]
        self.weight = keys.weight and table.resolve(keys.weight, "--weight")
        self.label = keys.label and table.resolve(keys.label, "--label")
        self.names_from = keys.names_from and table.resolve(keys.names_from, "--names-from")
        self._check_clashes()
        read = [name for name in self.features or table.types if not self._is_excluded(name)]
        read += [*self.describe, *self.categorical, *filter(None, (self.weight, self.label))]
        with_units = {column.name for column in trained if column.reading}
        self.evidence = gather(table, dict.fromkeys(read), keys.missing_values, with_units)
        self.notes: list[str] = []

    def columns(self) -> Columns:
        table = self.table
        order = [*self.features, *self.categorical] if self.features else []
        records = {name: self._record(name) for name in dict.fromkeys([*order, *table.types])}
        for name, choice in self.log.items():
            if choice == Choice.NAME and records[name].role != Role.FEATURE:
                why = "a category" if records[name].category else records[name].why
                raise InputError(
                    f'--log names "{name}", which is no feature of numbers ({why}). Take it out.'
                )
        weight = self._weight(self.weight) if self.weight else None
        described = tuple(self._described(records))
        kept = self.keep
        if kept is None:
            kept = [name for name in table.types if self._is_key(records[name])]
        unused = [n for n, own in self.evidence.items() if has_levels(records[n], own)]
        mostly = len(unused) >= _FEWEST_UNUSED and 2 * len(unused) > len(records) - len(kept)
        return Columns(
            records,
            tuple(kept_field(table, name) for name in dict.fromkeys(kept)),
            weight,
            described,
            tuple(unused) if mostly else (),
            tuple(dict.fromkeys(self.notes)),
            self.names_from,
        )

    def _check_clashes(self) -> None:
        named = [name for name, choice in self.features.items() if choice == Choice.NAME]
        if both := [name for name in named if self.describe.get(name) == Choice.NAME]:
            raise InputError(
                f'"{both[0]}" is a feature, so it is profiled anyway. Take it out of --describe, '
                "or do not cluster by it."
            )
        categories = [name for name in self.categorical if name not in self.describe]
        if self.label and self.label in (*named, *categories, self.weight):
            raise InputError(
                f'"{self.label}" is the label, so it can have no other role. Take it out of '
                "--features, --categorical and --weight."
            )
        if self.names_from and not self.table.holds_text(self.names_from):
            raise InputError(
                f'{self.table.name}: column "{self.names_from}" holds '
                f"{listed(sorted(self.table.contents(self.names_from)))}, which has no words to "
                "name clusters by. Give --names-from a column of text."
            )

    def _is_excluded(self, name: str) -> bool:
        return name in self.exclude and self.exclude[name] >= self.features.get(name, 0)

    def _is_key(self, column: Column) -> bool:
        """Tell whether a column is copied to the labels by default."""
        name = column.name
        if column.used or self._is_excluded(name):
            return False
        is_id = column.reason in IDS or from_schemas(self.table, name).is_id
        return is_id or self.table.index_columns.get(name, False)

    def _record(self, name: str) -> Column:
        column, choice = Column(name), self.features.get(name)
        if name == self.label:
            known = self.trained.get(name, self._category(column))
            return known.since(Reason.LABEL, role=Role.LABEL)
        if self.describe.get(name, 0) >= max(choice or 0, Choice.PATTERN):
            return column.skipped(Reason.DESCRIBED)
        if self._is_excluded(name):
            return column.skipped(Reason.EXCLUDED)
        if name in self.trained and choice:
            return self._as_trained(name, "The model needs it: fix the input.")
        if name in self.categorical:
            return self._category(column.since(Reason.NAMED, "categorical", named=True))
        if choice == Choice.NAME:
            return self._named(name)
        if name == self.weight:
            return column.since(Reason.WEIGHT, role=Role.WEIGHT)
        if name == self.names_from:
            return column.skipped(Reason.NAMES)
        if self.features and not choice:
            return column.skipped(Reason.NOT_NAMED)
        found = self._proposed(name, choice)
        if found.role != Role.FEATURE:
            return found
        return self._with_width(self._numeric(found))

    def _meaning(self, name: str, choice: Choice | None) -> Column:
        asked = Asked(
            self.keys.decimal,
            as_feature=bool(choice),
            by_name=choice == Choice.NAME,
            as_numbers=name == self.weight or self.log.get(name) == Choice.NAME,
        )
        return meaning(self.evidence[name], asked)

    def _named(self, name: str) -> Column:
        """A column that `features` names is used, as a category if it gives no numbers."""
        found = replace(self._meaning(name, Choice.NAME), named=True)
        if found.reason == Reason.DAY_IN_DOUBT:
            raise InputError(f'Column "{name}" {found.why}. {remedy_for(found)}')
        if found.reason in IDS:
            found = found.since(Reason.NAMED, "features")
        if not found.reading and self.evidence[name].holds_words:
            return self._category(found)
        column = self._numeric(found)
        return replace(column, width=self._with_width(column).width)

    def _proposed(self, name: str, choice: Choice | None) -> Column:
        """Any other column is used if it can serve. Only a pattern takes dates and categories."""
        found, evidence = self._meaning(name, choice), self.evidence[name]
        if name in self.table.index_columns:
            return found.skipped(Reason.INDEX)
        if found.reason in IDS:
            return found
        if evidence.is_id:
            return found.skipped(Reason.ID)
        if name in (self.keep or ()):
            return found.skipped(Reason.KEPT)
        if not choice:
            partition = name in self.table.partition_columns
            return found.skipped(Reason.PARTITION) if partition else found
        if has_levels(found, evidence):
            return self._category(found.since(Reason.TYPE, listed(evidence.kinds)))
        free = found.reason == Reason.TYPE and evidence.kinds == {TEXT}
        return found.skipped(Reason.FREE_TEXT) if free else found

    def _weight(self, name: str) -> Column:
        found = self._meaning(name, self.features.get(name))
        reading = found.reading if found.reading and found.reading.form != "list" else None
        remedy = remedy_for(found) or "Name a column of numbers in --weight."
        return self._checked(replace(found, reading=reading, role=Role.WEIGHT), remedy)

    def _described(self, records: dict[str, Column]) -> Iterator[Column]:
        """Yield the columns of `describe`. A pattern takes those that are free and can serve."""
        for name, choice in self.describe.items():
            evidence = self.evidence[name]
            found = meaning(evidence, Asked(self.keys.decimal))
            if LISTS in (*found.accepts, *evidence.kinds):
                found = replace(found, reading=None).skipped(Reason.LISTS)
            free = records[name].role == Role.SKIPPED and name not in self.exclude
            if choice == Choice.NAME or (free and (found.used or has_levels(found, evidence))):
                try:
                    yield self._to_describe(found)
                except InputError as error:
                    if not self.keys.describe_if_usable:
                        raise
                    self.notes.append(f'Column "{name}" is not described. {error}')

    def _to_describe(self, found: Column) -> Column:
        name, known = found.name, self.trained.get(found.name, Column(found.name))
        remedy = "Convert it to numbers, flags or text, or take it out of --describe."
        if known.reading:
            return self._as_trained(name, remedy)
        if known.category or name in self.categorical:
            return self._category(Column(name))
        if not found.reading and self.evidence[name].holds_words:
            return self._category(found)
        return self._checked(found, remedy)

    def _as_trained(self, name: str, remedy: str) -> Column:
        column = as_trained(self.trained[name], self.evidence[name], self.keys.decimal)
        role = Role.CATEGORY if column.category else Role.FEATURE
        return self._checked(column.since(Reason.TRAINED, role=role, named=True), remedy)

    def _category(self, column: Column) -> Column:
        """Make a categorical column, whose levels a later pass finds."""
        kinds = self.table.contents(column.name) & {TEXT, NUMBERS, BOOLEANS}
        held = kinds.pop() if len(kinds) == 1 else TEXT
        remedy = "A category holds text, numbers or flags: convert it."
        return self._checked(replace(column, category=held, role=Role.CATEGORY), remedy)

    def _numeric(self, column: Column) -> Column:
        """Make a feature of numbers. A list has width 1 until `_with_width` has measured it."""
        name = column.name
        lists = LISTS in (*self.evidence[name].kinds, *column.accepts)
        log = name in self.log and (self.log[name] == Choice.NAME or not column.is_date)
        column = replace(column, width=1 if lists else None, log=log, role=Role.FEATURE)
        remedy = f"Fix the input, or leave the column out with {option('exclude', [name])}."
        return self._checked(column, f"{remedy_for(column)} {remedy}".strip())

    def _with_width(self, column: Column) -> Column:
        """Give a list column the usual length of its first lists, or skip it if they have none."""
        name, table = column.name, self.table
        for group in table.groups if column.width else ():
            for piece in group.file.read([group.index], [name], table.where, _HEAD_ROWS):
                lengths = list_lengths(piece[name])
                if not (counts := Counter(length for length in lengths if length is not None)):
                    continue
                [(width, count)] = counts.most_common(1)
                column = replace(column, width=width or 1)
                usual = 1 if TEXT in table.contents(name) else _USUAL  # text may be a list of tags
                if not width or count < usual * counts.total():
                    odd = next((i for i, n in enumerate(lengths) if n not in (None, width)), 0)
                    place = f"{group.file.part.name}, row {odd + 1}"
                    return column.skipped(Reason.RAGGED_LISTS, place)
                if column.reading and width > MOST_FEATURES:
                    return column.skipped(Reason.LONG_LISTS, width, MOST_FEATURES)
                return column
        return column

    def _checked(self, column: Column, remedy: str) -> Column:
        self.notes += check_forms(column, self.evidence[column.name], remedy)
        self.table.check_misfits(column.name, remedy)
        return column
