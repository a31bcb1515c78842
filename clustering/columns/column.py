"""The record of one column, which a model stores."""

from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from clustering.arrays import Floats
from clustering.columns.log_scale import LogScale
from clustering.columns.reading import Reading
from clustering.inputs.kinds import FLAGS, LISTS, NUMBERS, TEXT

OTHER = "(other)"


@dataclass(frozen=True)
class Column:
    """A column that the rows are clustered by."""

    name: str
    width: int | None = None  # of a list column
    log: bool = False
    category: str | None = None  # what it holds, if it is one
    levels: tuple[str, ...] = ()  # a category's values, as text
    pooled: bool = False  # its other values share one more level
    reading: Reading | None = None  # if its values are not stored as numbers
    evened: LogScale | None = None  # what `skew` found for its long tail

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

    @property
    def features(self) -> list[str]:
        if self.category:
            return [f"{self.name}={level}" for level in (*self.levels, *[OTHER] * self.pooled)]
        return (
            [self.name] if self.width is None else [f"{self.name}[{i}]" for i in range(self.width)]
        )

    @property
    def single(self) -> bool:
        """Whether the column holds one number in each row."""
        return not (self.width or self.category)

    @property
    def is_date(self) -> bool:
        """Whether the column's numbers are days since 1970."""
        return bool(self.reading and self.reading.form == "date")

    @property
    def accepts(self) -> tuple[str, ...]:
        """The kinds of value that the column may hold."""
        if self.category:
            return TEXT, NUMBERS, FLAGS
        if self.reading:
            return self.reading.accepts
        return (LISTS,) if self.width else (NUMBERS, FLAGS)

    def values(self) -> pa.Array:
        """Return a category's levels, in their original type if that can hold them all."""
        texts = pa.array([*self.levels, *[OTHER] * self.pooled], pa.string())
        for kind in {NUMBERS: (pa.int64(), pa.float64()), FLAGS: (pa.bool_(),)}.get(
            str(self.category), ()
        ):
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind)
        return texts
