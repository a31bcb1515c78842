"""Turns a batch into float64 columns and weights, and applies the rule for missing values."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.errors import InputError, listed
from clustering.inputs.table import Batch

# Weights are held, and summed over a tile, in float32.
LIGHTEST, HEAVIEST = 1e-15, 1e20


@dataclass(frozen=True)
class Counts:
    read: int
    used: int
    missing: Integers  # for each of the decoder's columns

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.read + other.read, self.used + other.used, self.missing + other.missing)


@dataclass(frozen=True)
class Raw:
    """The used rows of a batch, in the user's units. Missing values are still there."""

    values: list[Floats]  # d columns, each (n,)
    weights: Floats  # (n,)
    used: Integers  # (n,) positions in the batch
    counts: Counts


@dataclass(frozen=True)
class Decoder:
    features: tuple[str, ...]
    weight: str | None
    missing: str  # mean, drop or error

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys((*self.features, self.weight) if self.weight else self.features))

    def account(self, counts: Counts) -> str:
        """What was done about the missing values."""
        gaps = zip(self.columns, counts.missing, strict=True)
        where = listed(f"{name} ({count:,})" for name, count in gaps if count)
        if self.missing == "drop":
            dropped = counts.read - counts.used
            return f"Dropped {dropped:,} of {counts.read:,} rows for missing values in {where}."
        return f"Filled missing values with the training mean in {where}."

    def decode(self, batch: Batch) -> Raw:
        columns, missing = {}, []
        complete = np.ones(len(batch), bool)
        for name in self.columns:
            columns[name] = batch.numbers(name)
            present = np.isfinite(columns[name])
            missing.append(len(batch) - np.count_nonzero(present))
            if missing[-1] and self.missing == "drop":
                complete &= present
            elif missing[-1] and (self.missing == "error" or name == self.weight):
                fill = "" if name == self.weight else ", or fill them with --missing mean"
                raise InputError(
                    f'{batch.locate(int(present.argmin()))}: column "{name}" is null, NaN or '
                    f"infinite. Leave such rows out with --missing drop{fill}."
                )
        used = np.flatnonzero(complete)
        if len(used) < len(batch):
            columns = {name: values[used] for name, values in columns.items()}
        weights = columns[self.weight] if self.weight else np.ones(len(used))
        if len(wrong := np.flatnonzero((weights < 0) | (weights > HEAVIEST))):
            value = weights[wrong[0]]
            raise InputError(
                f'{batch.locate(int(used[wrong[0]]))}: the weight in column "{self.weight}" is '
                f"{'negative' if value < 0 else 'too large'} ({value:g}). Weights must lie between "
                f"0 and {HEAVIEST:g}: fix the input, or name another column in --weight."
            )
        counts = Counts(len(batch), len(used), np.array(missing))
        return Raw([columns[name] for name in self.features], weights, used, counts)
