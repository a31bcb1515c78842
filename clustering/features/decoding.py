"""Turns a batch into float64 features and weights, and applies the rules for missing values."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Floats, Integers
from clustering.columns.column import OTHER, Column
from clustering.columns.levels import Levels, tidy
from clustering.columns.names import missing_in
from clustering.columns.reading import Reading
from clustering.errors import InputError, listed
from clustering.inputs.batch import Batch
from clustering.inputs.text.numerals import placeholders

# Weights are held, and summed over a tile, in float32.
LIGHTEST, HEAVIEST = 1e-15, 1e20
_SHOWN = 3  # values of a column that are none of its levels


@dataclass(frozen=True)
class Counts:
    """How many rows were read, used, or lacked a value. The counts of batches add up."""

    read: int
    used: int
    missing: Integers  # the rows that miss a value, for each of the decoder's names
    unlisted: Counter[str]  # rows whose value is none of their category's, or the label's, levels
    examples: dict[str, list[str]] = field(default_factory=dict)  # the first such values, sorted

    @property
    def gaps(self) -> bool:
        """Whether some feature may be NaN."""
        return bool(self.missing.any() or self.unlisted.total())

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.read + other.read,
            self.used + other.used,
            self.missing + other.missing,
            self.unlisted + other.unlisted,
            {
                name: _first({*self.examples.get(name, ()), *other.examples.get(name, ())})
                for name in self.examples | other.examples
            },
        )


@dataclass(frozen=True)
class Raw:
    """The used rows of a batch, unscaled. A missing value is NaN."""

    plain: list[Floats]  # d features, each (n,), in the user's units
    values: list[Floats]  # the same, each on its column's log scale, if it has one
    weights: Floats  # (n,)
    used: Integers  # (n,) positions in the batch
    counts: Counts
    classes: Integers | None  # (n,) places among the label's levels, and -1 where unknown


@dataclass(frozen=True)
class Decoder:
    """The columns to read, and the rules by which their values become d features."""

    columns: tuple[Column, ...]
    weight: str | None
    missing: str  # observed, mean, drop or error
    missing_values: tuple[str, ...] = ()
    label: Column | None = None
    weight_reading: Reading | None = None

    @property
    def reads(self) -> list[str]:
        """The names of all columns that `decode` needs."""
        return [*self.names, self.label.name] if self.label else self.names

    @property
    def names(self) -> list[str]:
        """The names of the columns whose values can be missing."""
        names = [column.name for column in self.columns]
        return [*names, self.weight] if self.weight and self.weight not in names else names

    @cached_property
    def features(self) -> list[str]:
        return [feature for column in self.columns for feature in column.features]

    @property
    def owners(self) -> list[Column]:
        """The column that each of the d features comes from."""
        return [column for column in self.columns for _ in column.features]

    @property
    def places(self) -> list[list[int]]:
        """For each column, the places of its features among all d."""
        ends = accumulate((len(column.features) for column in self.columns), initial=0)
        return [list(range(*pair)) for pair in pairwise(ends)]

    def dropped(self, counts: Counts) -> Floats:
        """Return the share (d,) of the rows read that were dropped for missing each feature."""
        if self.missing == "observed":  # a row that is left out lacks them all
            return np.full(len(self.features), 1 - counts.used / counts.read)
        gaps = dict(zip(self.names, counts.missing * (self.missing == "drop"), strict=True))
        return np.array([gaps[column.name] / counts.read for column in self.owners])

    def account(self, counts: Counts) -> str:
        """Return a sentence that tells the user what was done about missing values."""
        gaps = zip(self.names, counts.missing, strict=True)
        where = listed(f"{name} ({count:,})" for name, count in gaps if count)
        dropped = counts.read - counts.used
        if self.missing == "observed":
            empty = f"{dropped:,} of {counts.read:,} rows have no value at all, and get no cluster."
            gappy = f"Values are missing in {where}."
            return " ".join([gappy] * bool(where and counts.used) + [empty] * bool(dropped))
        if self.missing == "drop":
            return f"Dropped {dropped:,} of {counts.read:,} rows for missing values in {where}."
        shares = " or shares" * any(column.category for column in self.columns)
        return f"Filled missing values with the training mean{shares} in {where}."

    def account_unlisted(self, counts: Counts) -> Iterator[str]:
        """Yield a sentence for each column that held values that the model has no level for."""
        for column in (*self.columns, self.label):
            if column and (rows := counts.unlisted[column.name]):
                fate = f"are pooled as {OTHER}" if column.pooled else "count as unknown"
                shown = listed(f'"{text:.40}"' for text in counts.examples[column.name])
                yield (
                    f'{rows:,} rows have a value in "{column.name}" that is none of the model\'s '
                    f"{len(column.levels):,}, such as {shown}, and {fate}."
                )

    def decode(self, batch: Batch) -> Raw:
        """Turn a `batch` into unscaled features. Raise InputError for a value that is refused."""
        columns = {column.name: column for column in self.columns}
        read, missing, unlisted = {}, [], Counter[str]()
        examples: dict[str, list[str]] = {}
        complete = np.ones(len(batch), bool)
        for name in self.names:
            column = columns.get(name) or Column(name, reading=self.weight_reading)
            values = read[name] = self._values(batch, column, examples)
            present = np.isfinite(values)
            if present.all():
                missing.append(0)
                continue
            values[~present] = np.nan
            whole = present.all(axis=0)
            missing.append(len(batch) - int(whole.sum()))
            if self.missing == "drop":
                complete &= whole
            elif self.missing == "error" or name == self.weight:
                fill = "" if name == self.weight else ", or use --missing observed"
                raise InputError(
                    f'{batch.locate(int(whole.argmin()))}: column "{name}" is null, NaN, infinite '
                    f"or marked as missing. Leave such rows out with --missing drop{fill}."
                )
        if self.missing == "observed":
            complete = self._have_values(read)
        used = np.flatnonzero(complete)
        for column in self.columns:
            if column.category:  # a row that has nothing else is left out, but still counts
                places = read[column.name][:, used if self.missing == "drop" else slice(None)]
                unlisted[column.name] = int((places == len(column.levels)).sum())
        if len(used) < len(batch):
            read = {name: values.take(used, axis=1) for name, values in read.items()}
        weights = read[self.weight][0] if self.weight else np.ones(len(used))
        if len(wrong := np.flatnonzero((weights < 0) | (weights > HEAVIEST))):
            value = weights[wrong[0]]
            raise InputError(
                f'{batch.locate(int(used[wrong[0]]))}: the weight in column "{self.weight}" is '
                f"{'negative' if value < 0 else 'too large'} ({value:g}). Weights must lie between "
                f"0 and {HEAVIEST:g}: fix the input, or name another column in --weight."
            )
        classes = None
        if label := self.label:
            places = self._values(batch, label, examples)
            classes = np.nan_to_num(places[0, used], nan=-1).astype(int)
            unlisted[label.name] = int((classes == len(label.levels)).sum())
            classes[classes == len(label.levels)] = -1
        for column in self.columns:
            if column.category:
                read[column.name] = _indicators(read[column.name][0], len(column.features))
        features = [(values, column) for column in self.columns for values in read[column.name]]
        return Raw(
            [values for values, _ in features],
            [column.on_scale(values) for values, column in features],
            weights,
            used,
            Counts(len(batch), len(used), np.array(missing), unlisted, examples),
            classes,
        )

    def _have_values(self, read: dict[str, Floats]) -> NDArray[np.bool_]:
        """Return which rows (n,) have some feature. A value that has no level is none."""
        some: Any = False
        for column in self.columns:
            limit = len(column.features) if column.category else np.inf
            for values in read[column.name]:
                if (some := some | (values < limit)).all():  # as is usual after the first feature
                    return np.asarray(some)
        return np.asarray(some)

    def _values(self, batch: Batch, column: Column, examples: dict[str, list[str]]) -> Floats:
        """Read a column as (width, n). A category adds to the `examples` of unlisted values."""
        name = column.name
        missing = missing_in(name, self.missing_values)
        if column.category:
            places, examples[name] = _level_places(batch, column, missing)
            return places[None]
        if column.reading:
            batch = column.reading.apply(batch, name, missing)
        values = batch.lists(name, column.width) if column.width else batch.numbers(name)[None]
        for placeholder in placeholders(missing):
            values[values == placeholder] = np.nan
        return values


def _level_places(batch: Batch, column: Column, missing: Sequence[str]) -> tuple[Floats, list[str]]:
    """Return each row's level (n,), or one past the last if it has none; and some such values."""
    levels, unlisted = Levels(column.levels), set()
    places: dict[str | None, float] = {level: i for i, level in enumerate(column.levels)}
    places |= dict.fromkeys((None, *missing), np.nan)
    pieces, start = [], 0
    for texts, codes in batch.coded(column.name):
        for text in (text for text in texts if text is not None and text not in places):
            match [None] if tidy(text) in missing else levels.fitting(text):
                case []:
                    places[text] = len(column.levels)
                    unlisted.add(text)
                case [level]:
                    places[text] = places[level]
                case several:
                    place = batch.locate(start + int(np.argmax(codes == texts.index(text))))
                    raise InputError(
                        f'{place}: column "{column.name}" has "{text}", which may be any of the '
                        f"levels {listed(map(repr, several))}. Store it as text, spelled as in "
                        "training."
                    )
        pieces.append(np.array([places[text] for text in texts])[codes])
        start += len(codes)
    return np.concatenate(pieces), _first(unlisted)


def _first(values: set[str]) -> list[str]:
    return sorted(values)[:_SHOWN]


def _indicators(places: Floats, levels: int) -> Floats:
    """One-hot encode level indices (n,) as (levels, n). A value with no level is NaN in all."""
    return np.where(places < levels, places == np.arange(levels)[:, None], np.nan)
