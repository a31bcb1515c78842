"""The record of one column, which a model stores, and the records of a whole table."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from clustering.arrays import Floats
from clustering.columns.log_scale import LogScale
from clustering.columns.reading import Reading
from clustering.columns.reasons import Reason, Role
from clustering.inputs.kinds import BOOLEANS, LISTS, NUMBERS, TEXT

OTHER = "(other)"


@dataclass(frozen=True)
class Column:
    """What a column is, and what a run does with it. Two are equal if they are read alike."""

    name: str
    width: int | None = None  # of a list column
    log: bool = False
    category: str | None = None  # what it holds, if it is one
    levels: tuple[str, ...] = ()  # a category's values, as text
    pooled: bool = False  # its other values share one more level
    reading: Reading | None = None  # if its values are not plain numbers
    evened: LogScale | None = None  # what `skew` found for its long tail

    role: Role = field(default=Role.FEATURE, compare=False)
    reason: Reason = field(default=Reason.TRAINED, compare=False)
    details: tuple[object, ...] = field(default=(), compare=False)  # of the reason
    named: bool = field(default=False, compare=False)  # by the job, so its values cannot bar it

    def since(self, reason: Reason, *details: object, **changes: Any) -> "Column":
        """Return the record with this `reason`, and with any other `changes`."""
        return replace(self, reason=reason, details=details, **changes)

    def skipped(self, reason: Reason, *details: object) -> "Column":
        return self.since(reason, *details, role=Role.SKIPPED)

    @property
    def why(self) -> str:
        """The reason in words."""
        return self.reason.words.format(*self.details)

    @property
    def used(self) -> bool:
        """Whether the rows are clustered by it."""
        return self.role in (Role.FEATURE, Role.CATEGORY)

    @property
    def accepts(self) -> tuple[str, ...]:
        """The kinds of value that the column may hold, with its own kind first."""
        if self.category:
            return self.category, TEXT, NUMBERS, BOOLEANS
        if self.reading:
            return self.reading.accepts
        return (LISTS,) if self.width else (NUMBERS, BOOLEANS)

    @property
    def single(self) -> bool:
        """Whether the column holds one number in each row."""
        return not (self.width or self.category)

    @property
    def is_date(self) -> bool:
        """Whether the column's numbers are days since 1970."""
        return bool(self.reading and self.reading.form == "date")

    @property
    def features(self) -> list[str]:
        if self.category:
            return [f"{self.name}={level}" for level in (*self.levels, *[OTHER] * self.pooled)]
        if self.width is None:
            return [self.name]
        return [f"{self.name}[{i}]" for i in range(self.width)]

    @property
    def log_scale(self) -> LogScale | None:
        """The scale on which the column is clustered, if that is not its own."""
        return LogScale() if self.log else self.evened

    def on_scale(self, values: Floats) -> Floats:
        """Return `values` in the user's units as they are clustered."""
        return self.log_scale.apply(values) if self.log_scale else values

    def in_units(self, values: Floats) -> Floats:
        """Return `values` as they are clustered in the user's units."""
        return self.log_scale.undo(values) if self.log_scale else values

    def values(self) -> pa.Array:
        """Return a category's levels, in their original type if that can hold them all."""
        texts = pa.array([*self.levels, *[OTHER] * self.pooled], pa.string())
        types = {NUMBERS: (pa.int64(), pa.float64()), BOOLEANS: (pa.bool_(),)}
        for kind in types.get(self.category or TEXT, ()):
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind)
        return texts

    def to_json(self) -> dict[str, Any]:
        """Return the column's kind, and all that it takes to read the column alike."""
        stored = {own.name for own in fields(self) if own.compare}
        return {k: v for k, v in asdict(self).items() if k in stored} | {"kind": self.accepts[0]}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Column":
        reading = Reading(**document["reading"]) if document.get("reading") else None
        evened = LogScale(**document["evened"]) if document.get("evened") else None
        if evened and not evened.unit > 0:
            raise ValueError("a scale's unit is not positive")
        column = cls(**{key: value for key, value in document.items() if key != "kind"})
        return replace(column, levels=tuple(column.levels), reading=reading, evened=evened)


@dataclass(frozen=True)
class Columns:
    """A record for each column. A weight or a described column has a second, for that use."""

    records: Mapping[str, Column]
    keep: tuple[pa.Field, ...]
    weight: Column | None = None
    described: tuple[Column, ...] = ()  # profiled for each cluster, but not clustered by
    unused_categories: tuple[str, ...] = ()  # if they are most of the table
    notes: tuple[str, ...] = ()  # on columns that some files hold in another form
    names_from: str | None = None  # the column of text that names the clusters

    @cached_property
    def used(self) -> tuple[Column, ...]:
        """The columns that the rows are clustered by, with the categories last."""
        used = (column for column in self.records.values() if column.used)
        return tuple(sorted(used, key=lambda column: bool(column.category)))

    @property
    def label(self) -> Column | None:
        return next((own for own in self.records.values() if own.role == Role.LABEL), None)

    @property
    def beside(self) -> list[str]:
        """The columns that labelling reads beside those that it clusters by."""
        names = (*(own.name for own in (*self.keep, *self.described)), self.names_from)
        return [name for name in names if name is not None]

    @property
    def skipped(self) -> dict[str, str]:
        """The columns that are not used, each with its reason in words."""
        return {name: column.why for name, column in self.records.items() if not column.used}

    @property
    def width(self) -> int:
        return sum(column.width or len(column.features) or 1 for column in self.used)

    def updated(self, *columns: Column) -> "Columns":
        return replace(self, records={**self.records, **{own.name: own for own in columns}})
