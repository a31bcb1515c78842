"""Who moved: compares a run's labels, key by key, with the nearest earlier day of its `table`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from clustering.columns.names import named_as_id, named_as_position
from clustering.engine.workers import Workers
from clustering.errors import listed
from clustering.inputs.batch import Batch
from clustering.inputs.filtering import filtered
from clustering.inputs.lakes.snapshot import Snapshot
from clustering.inputs.parquet import read_footer
from clustering.inputs.table import Table
from clustering.job.where import Comparison
from clustering.results.descriptions.migration import migration_totals
from clustering.results.output.key_join import KeyJoin, NoKey
from clustering.results.output.table_columns import Columns, role_of
from clustering.results.output.table_files import kept_and_results
from clustering.storage import address, entries

Key = tuple[str, ...]  # its columns


class NotComparable(Exception):
    """The two days have no key or no model in common. The message says why, and what to do."""


@dataclass(frozen=True)
class EarlierDay:
    """One day of a table of labels, as it stood when the table was opened."""

    date: str
    snapshot: Snapshot  # with that day's files alone
    workers: Workers

    @classmethod
    def before(cls, date: str, snapshot: Snapshot, workers: Workers) -> "EarlierDay | None":
        """Return the table's latest day before that `date`, if it has one."""
        days = [str(file.partition[_named(snapshot, "date")]) for file in snapshot.files]
        if not (nearest := max((day for day in days if day < date), default=None)):
            return None
        files = [file for file, day in zip(snapshot.files, days, strict=True) if day == nearest]
        return cls(nearest, replace(snapshot, files=files), workers)

    def migration(
        self, labels: Path, model: str, fitted: str | None, join: KeyJoin
    ) -> tuple[pa.Table, dict[str, Any]]:
        """Return migration.parquet and its metrics for a folder of `labels`.

        They are by that `model` of the training run `fitted`, if that is known.
        """
        parts = [read_footer(path) for path in sorted(entries(labels), key=str)]
        today, (earlier, theirs) = Table.of(address(labels), parts), self._rows_by(model)
        held, faults = self._in_common(parts[0].schema), []
        for key in _possible_keys(held):
            fields = [*(held[name] for name in key), self.snapshot.schema.field("cluster")]
            ours = [field.with_name(n) for field, n in zip(fields, (*key, "cluster"), strict=True)]
            days = _columns(earlier, fields), _columns(today, ours)
            try:
                moves = join.moves(days, earlier.rows + today.rows)
            except NoKey as error:
                name, when = " with ".join(key), (f"on {self.date}", "in this run")[error.day]
                faults.append(f'"{name}" {error.fault} {when}')
                continue
            then = self._fitted(earlier)
            same = (then, theirs) == (fitted, model) if then and fitted else None
            found = {"key": key, "passed_over": faults, "same_model": same}
            return moves, found | migration_totals(moves)
        raise NotComparable(
            "That needs a key that every row has and no two rows share, but "
            f"{listed(faults, 3) or 'none is kept on both days'}. Name one first in --keep."
        )

    def _in_common(self, labels: pa.Schema) -> dict[str, pa.Field]:
        """Return the table's fields for the kept columns of the `labels`, by their names there.

        Both days are read in the table's types, since the input's may have changed.
        """
        table = self.snapshot.schema
        placed = Columns.of(*kept_and_results(labels), table).labels
        return {
            name: table.field(field.name)
            for name, field in placed.items()
            if role_of(field) == "kept" and field.name in table.names
        }

    @cached_property
    def _rows(self) -> Table:
        return Table.of(str(self.snapshot), self.snapshot.parts((), self.workers))

    @cached_property
    def _models(self) -> list[str]:
        name = _named(self.snapshot, "model")
        pieces = (piece for batch in _batches(self._rows, [name]) for piece in batch.pieces)
        return sorted({model for piece in pieces for model in pc.unique(piece[name]).to_pylist()})

    def _rows_by(self, model: str) -> tuple[Table, str]:
        """Return the rows and the name of that `model`, or of the only one, as a refit would."""
        if len(self._models) == 1:
            return self._rows, self._models[0]
        if model not in self._models:
            raise NotComparable(f"That day has labels by {listed(self._models)}, but not {model}.")
        where = Comparison(_named(self.snapshot, "model"), "==", model, True)
        return filtered(self._rows, [where], self.workers), model

    def _fitted(self, rows: Table) -> str | None:
        """Return the id of the training run behind the `rows`. Version 0.2.0 did not store it."""
        name = _named(self.snapshot, "fitted")
        return next(_batches(rows, [name])).pieces[0][name][0].as_py() if name else None


def _named(snapshot: Snapshot, role: str) -> str:
    """Return the name of the table's column that has this `role`, or "" if none has."""
    return next((field.name for field in snapshot.schema if role_of(field) == role), "")


def _possible_keys(kept: dict[str, pa.Field]) -> list[Key]:
    """Return what a user may have meant as the key: each id, the first column, or all the ids.

    Any other column may be unique by chance, as an amount often is, and a row's position always.
    """
    names = [n for n in kept if not (pa.types.is_nested(kept[n].type) or named_as_position(n))]
    ids = tuple(filter(named_as_id, names))
    first = tuple(name for name in names[:1] if not (ids and _is_measure(kept[name].type)))
    keys = [*((name,) for name in ids), first, ids]
    return list(dict.fromkeys(filter(None, keys)))


def _is_measure(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_temporal(kind))


def _batches(table: Table, names: Sequence[str]) -> Iterator[Batch]:
    return (batch for span in table.spans(len(names)) for batch in span.read(names))


def _columns(table: Table, fields: Sequence[pa.Field]) -> Iterator[pa.Table]:
    names = [field.name for field in fields]
    return (pa.table(list(map(batch.column, fields)), names) for batch in _batches(table, names))
