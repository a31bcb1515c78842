"""A model's largest segments, with their stored figures grouped by source column."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers
from clustering.report.amounts import is_amount
from clustering.report.format_1 import completed_profile
from clustering.report.grid import shortened
from clustering.results.descriptions.figures import as_date, percent, rounded
from clustering.results.descriptions.importance import importance_table
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.results.stored.tables import read_clusters, read_table

_YES = {"true", "yes", "y", "t", "1"}


@dataclass(frozen=True)
class ShownColumn:
    """A source column that has figures to show, which a list has not."""

    name: str
    places: Integers  # of its features in the profile; of a flag's two levels, only one
    described: bool
    opposite: str = ""  # the feature of a flag's other level


class Profile:
    """The figures of m segments in w features. Features j and segments i are given by place."""

    def __init__(self, run: Run, model: FittedModel, most: int) -> None:
        """Read the `most` largest segments of one `model` of a `run`."""
        self.metrics, self.run = run.metrics["models"][model.name], run.metrics
        self._file, self._decoder = run.path / model.name / "profile.parquet", model.decoder
        sizes = np.array(self.metrics["sizes"])
        self.places = np.sort(np.argsort(-sizes, kind="stable")[:most])  # among all k
        self.ids, self.names = (
            [self.metrics[key][c] for c in self.places] for key in ("ids", "names")
        )
        self.sizes, self.shares = sizes[self.places], sizes[self.places] / sizes.sum()
        self._table = read_clusters(self._file, self.ids)
        if "departure" not in self._table.column_names:
            whole = completed_profile(read_table(self._file), model.decoder)
            self._table = whole.filter(np.isin(whole["cluster"], self.ids))
        self._first = self._table[: len(self._table) // len(self.ids)]
        self.features: list[str] = self._first["feature"].to_pylist()
        ranked = importance_table(model.decoder, self._first, len(sizes)).to_pydict()
        self.importance = dict(zip(ranked["column"], ranked["importance"], strict=True))
        self.means, self.apart = self.figure("mean"), np.nan_to_num(self.figure("departure"))
        self.overall, self.spreads, self.separation = (
            self.figure(key)[0] for key in ("overall_mean", "overall_std", "separation")
        )
        # Only a number that is 0 or 1 has this variance.
        binary = np.isclose(self.spreads**2, self.overall * (1 - self.overall), rtol=1e-6, atol=0)
        self.is_share = self.figure("category")[0] | (binary & (self.spreads > 0))
        self.has_totals = "total" in self._table.column_names  # which count the outliers
        self.is_date = np.zeros(len(self.features), bool)
        if "mean_date" in self._table.column_names:
            self.is_date = np.array([any(dates) for dates in self.figure("mean_date").T])

    def figure(self, key: str) -> Floats:
        """Return one column of profile.parquet as an array (m, w)."""
        found: Floats = self._table[key].to_numpy().reshape(len(self.ids), -1)
        return found

    def write(self, j: int, value: float) -> str:
        """Write a `value` of a feature, with the same decimals in every segment."""
        if math.isnan(value):
            return "\N{EN DASH}"
        if self.is_share[j]:
            return percent(value)
        if self.is_date[j]:
            return as_date(value)
        size = np.nanmax(np.abs(self.means[:, j]), initial=0)
        return rounded(value, 3, min(size, 10 * self.spreads[j]) or size)

    def level(self, column: ShownColumn, j: int) -> str:
        """Return the level that a feature stands for, or "" for a number."""
        return shortened(self.features[j][len(column.name) + 1 :])

    def most_telling(self, column: ShownColumn) -> int:
        """Return the feature of a `column` that parts the segments most."""
        return int(column.places[self.separation[column.places].argmax()])

    @cached_property
    def clustered(self) -> list[ShownColumn]:
        """The columns that made the segments, the most important first."""
        pairs = zip(self._decoder.columns, self._decoder.places, strict=True)
        places = {column.name: own for column, own in pairs if not column.width}
        return [self._column(n, places[n], False) for n in self.importance if n in places]

    @cached_property
    def described(self) -> list[ShownColumn]:
        """The columns of `describe`, first those in which the segments differ most."""
        places = {feature: j for j, feature in enumerate(self.features)}
        columns = [
            self._column(name, [places[feature] for feature in column["features"]], True)
            for name, column in self.run.get("described", {}).items()
        ]
        return sorted(columns, key=lambda column: -self.separation[column.places].max())

    def _column(self, name: str, places: list[int], described: bool) -> ShownColumn:
        if len(places) != 2:
            return ShownColumn(name, np.array(places), described)
        # A flag is shown by its yes, or else by its rarer level.
        yes = [j for j in places if self.features[j][len(name) + 1 :].lower() in _YES]
        shown, other = sorted(places, key=lambda j: (j not in yes, self.overall[j]))
        return ShownColumn(name, np.array([shown]), described, self.features[other])

    def without_echoes(
        self, features: Iterable[tuple[ShownColumn, int]]
    ) -> Iterator[tuple[ShownColumn, int]]:
        """Yield those of the `features` that do not say the same as an earlier one."""
        sets, said = self.run.get("same", ()), set[int]()
        facts = {member: fact for fact, members in enumerate(sets) for member in members}
        for column, j in features:
            names = column.name, self.features[j], column.opposite
            own = {facts[name] for name in names if name in facts}
            if not own & said:
                yield column, j
            said |= own

    def shares_of_total(self, column: ShownColumn) -> Floats | None:
        """Return each segment's share (m,) of a column's sum, if it is a positive amount."""
        j = column.places[0]
        if self.is_share[j] or self.is_date[j] or self.figure("overall_q25")[0, j] < 0:
            return None
        if not is_amount(column.name, column.described):
            return None
        totals = self._totals[:, j]
        return totals[self.places] / totals.sum() if totals.any() and totals.min() >= 0 else None

    @cached_property
    def _totals(self) -> Floats:
        """Each feature's sum (k, w) in every cluster. Earlier versions stored only its factors."""
        keys = ["total"] if self.has_totals else ["weight", "mean"]
        table: pa.Table = read_table(self._file, keys)
        sums = np.prod([column.to_numpy() for column in table.columns], axis=0)
        found: Floats = np.nan_to_num(sums).reshape(-1, len(self.features))
        return found
