"""A table with the roles of its columns, and the rules for reading them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from clustering.features.decoding import Decoder
from clustering.inputs.columns import Columns, check_width
from clustering.inputs.table import Table


@dataclass(frozen=True)
class Source:
    table: Table
    columns: Columns
    missing: str
    missing_values: tuple[str, ...]
    named: bool  # the features were asked for, so none is skipped
    keeps_ids: bool  # no other columns were asked for in the labels

    @property
    def decoder(self) -> Decoder:
        return Decoder(self.columns.used, self.columns.weight, self.missing, self.missing_values)

    def skipping(self, reasons: dict[str, str], ids: Sequence[pa.Field]) -> "Source":
        columns = Columns(
            tuple(column for column in self.columns.used if column.name not in reasons),
            self.columns.weight,
            (*self.columns.keep, *ids) if self.keeps_ids else self.columns.keep,
            self.columns.skipped | reasons,
        )
        check_width(self.table, columns)
        return replace(self, columns=columns)
