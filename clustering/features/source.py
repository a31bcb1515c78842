"""A table with the roles of its columns, and the rules for reading them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from clustering.columns.log_scale import LogScale
from clustering.columns.roles import Columns, check_width
from clustering.features.decoding import Decoder
from clustering.inputs.table import Table


@dataclass(frozen=True)
class Source:
    table: Table
    columns: Columns
    missing: str
    missing_values: tuple[str, ...]
    named: bool  # the features were asked for, so none is skipped
    keeps_ids: bool  # no other columns were asked for in the labels
    class_rows: tuple[int, ...] = ()  # for each of the label's levels
    skew: str = "keep"  # or even, once its long tails have been evened out

    @property
    def decoder(self) -> Decoder:
        columns = self.columns
        return Decoder(
            columns.used,
            columns.weight,
            self.missing,
            self.missing_values,
            columns.label,
            columns.weight_reading,
        )

    def evened(self, scales: Mapping[str, LogScale]) -> "Source":
        """Return the source with these `scales` for its long-tailed columns, by their names."""
        used = tuple(replace(c, evened=scales.get(c.name)) for c in self.columns.used)
        return replace(self, columns=replace(self.columns, used=used), skew="even")

    def skipping(self, reasons: dict[str, str], ids: Sequence[pa.Field]) -> "Source":
        """Return the source without the columns in `reasons`, of which `ids` go to the labels."""
        columns = replace(
            self.columns,
            used=tuple(column for column in self.columns.used if column.name not in reasons),
            keep=(*self.columns.keep, *ids) if self.keeps_ids else self.columns.keep,
            skipped=self.columns.skipped | reasons,
        )
        check_width(self.table, columns)
        return replace(self, columns=columns)
