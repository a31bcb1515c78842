"""A table with the roles of its columns, and the rules for reading them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from clustering.columns.column import Column, Columns
from clustering.columns.log_scale import LogScale
from clustering.columns.reasons import Reason
from clustering.columns.roles import check_width
from clustering.features.decoding import Decoder
from clustering.inputs.table import Table


@dataclass(frozen=True)
class Source:
    table: Table
    columns: Columns
    missing: str
    missing_values: tuple[str, ...]
    keeps_ids: bool  # no other columns were asked for in the labels
    class_rows: tuple[int, ...] = ()  # for each of the label's levels
    skew: str = "keep"  # or even, once its long tails have been evened out

    @property
    def decoder(self) -> Decoder:
        columns = self.columns
        return Decoder(
            columns.used,
            columns.weight.name if columns.weight else None,
            self.missing,
            self.missing_values,
            columns.label,
            columns.weight.reading if columns.weight else None,
        )

    def evened(self, scales: Mapping[str, LogScale]) -> "Source":
        """Return the source with these `scales` for its long-tailed columns, by their names."""
        used = (replace(own, evened=scales.get(own.name)) for own in self.columns.used)
        return replace(self.updated(*used), skew="even")

    def updated(self, *records: Column) -> "Source":
        """Return the source with these `records`. New row numbers go to the labels, like ids."""
        columns = self.columns.updated(*records)
        if self.keeps_ids:
            ids = (pa.field(c.name, pa.int64()) for c in records if c.reason == Reason.ROW_NUMBER)
            columns = replace(columns, keep=(*columns.keep, *ids))
        check_width(self.table, columns)
        return replace(self, columns=columns)
