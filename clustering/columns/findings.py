"""What a column is found to hold, and the keys of the job that bear on it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from clustering.columns.reading import Reading


@dataclass(frozen=True)
class Finding:
    """What a column holds."""

    reason: str  # such as "holds text"
    reading: Reading | None = None  # if that makes numbers of it
    is_id: bool = False
    remedy: str | None = None  # if it looks like a measurement, but is not read as one

    @property
    def is_single(self) -> bool:
        """Whether its `reading` makes one number of each value."""
        return bool(self.reading and self.reading.form != "list")


@dataclass(frozen=True)
class Rules:
    """The job's keys that bear on what a column holds."""

    decimal: str | None = None
    missing: Sequence[str] = ()
    named: Collection[str] = ()  # columns that the job asks for
    numeric: Collection[str] = ()  # those of them that can only be numbers
