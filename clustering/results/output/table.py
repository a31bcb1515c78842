"""A job's `table`: a Delta table of labels, in which one commit replaces one day.

A commit succeeds only as the very next version after the one that it was planned on. Whoever loses
that race reads the table again and plans anew, so no row is ever there twice.
"""

import logging
import random
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from clustering.errors import InputError, listed
from clustering.inputs.lakes.libraries import import_extra, storage_options
from clustering.inputs.lakes.snapshot import Snapshot, explained
from clustering.results.output.pointer import read_pointer
from clustering.results.output.table_columns import Columns, kept_texts, role_of
from clustering.results.output.table_files import BOUNDED, check_values, label_fields, write_day
from clustering.results.output.table_support import check_address, check_features
from clustering.results.stored.run import Run
from clustering.storage import address, describe, entries, is_file, is_url, locate, reaching, reason

if TYPE_CHECKING:
    from deltalake import DeltaTable

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_RACES, _PAUSE_SECONDS = 40, 0.05  # the longest pause grows by this much with each race lost


class LabelTable:
    """The Delta table at `place`, which need not exist yet.

    A run checks what it knows as soon as it knows it: the place, then its kept columns, and last
    its labels. What has passed all three fails to be committed only if the table or store changes.
    """

    def __init__(self, place: str) -> None:
        self.path = locate(place)
        with self._named():
            check_address(self.path)
        self._delta = import_extra("delta", self.path)
        self._as_next_version = self._delta.CommitProperties(max_commit_retries=0)

    def check_place(self, data: Iterable[str]) -> None:
        """Raise InputError if the place holds anything but labels, or lies within the `data`."""
        with self._named():
            if any(f"{address(self.path)}/".startswith(f"{entry.rstrip('/')}/") for entry in data):
                raise InputError("the next run would read this as data. Name another --table.")
            self._open()

    def text_columns(self) -> list[str]:
        """Return the kept columns that the table holds as text."""
        with self._named():
            return kept_texts(_schema(self._open()))

    def snapshot(self) -> Snapshot | None:
        """Return the table's latest version, to read its rows, or None if it does not exist yet."""
        from clustering.inputs.lakes.delta import read_snapshot

        with self._named():
            if not self._open():
                return None
        with explained("Delta", self.path):
            return read_snapshot(self.path, None)

    def check_kept(self, kept: Iterable[pa.Field], warn: Callable[[str], None]) -> None:
        """Raise InputError unless the table can take these columns of the input."""
        with self._named():
            held = _schema(self._open())
            if missing := Columns.of(kept, (), held).missing_keys(held):
                warn(f"{address(self.path)}: this day lacks {listed(missing)}, so it gets nulls.")

    def check_fits(self, run: Run) -> None:
        """Raise InputError unless the table can take every row of this run, or draft."""
        with self._named():
            held = _schema(self._open())
            columns = Columns.of(*label_fields(run), held)
            check_values(run, columns, pa.schema([*held, *_new_fields(columns, held)]))

    def replace_day(self, run: Run, anew: bool = False, remedy: str = "") -> None:
        """Make the `run` the table's rows for its date, unless a later live run has that day.

        If the day has this run already, it is committed only `anew`. That makes the commit of the
        run that it has just replaced, which may be under way, plan again.
        """
        date, is_done = run.metrics["date"], partial(_is_done, run=run, anew=anew)
        remedy = remedy or f"run the job again with --date {date}"
        failed = f"{address(self.path)}: the run is published, but writing it to this table failed"
        try:
            prepare = partial(self._prepare, *label_fields(run))
            table, columns = self._raced(prepare)
            if not is_done(table, columns):
                files = write_day(run, self.path, columns, _schema(table))
                self._raced(lambda: self._commit(*prepare(), date, files, is_done))
                log.info("wrote %s to the table %s", date, address(self.path))
        except InputError as error:
            raise type(error)(f"{failed}: {error}") from error
        except Exception as error:
            raise (PermissionError if isinstance(error, PermissionError) else OSError)(
                f"{failed} ({reason(error)}). To complete it, {remedy}."
            ) from error

    def _open(self) -> "DeltaTable | None":
        """Return the table's latest version, or None if there is room for a new table."""
        # Listed first, since a table that another run is making has its log before its files.
        info = describe(self.path)
        is_free = not info or (
            info["type"] == "directory" and set(entries(self.path)) <= {self.path / "_delta_log"}
        )
        table: DeltaTable | None = None
        if info and entries(self.path / "_delta_log"):
            table = self._load()
        if not table and is_free:
            return None
        if not table or _partition_roles(table) != ["date"]:
            raise InputError(
                "this holds something other than a table of labels, and is left as it is. Give "
                "--table a new or empty folder."
            )
        check_features(table)
        return table

    def _load(self) -> "DeltaTable | None":
        from deltalake import DeltaTable, exceptions

        try:
            return DeltaTable(address(self.path), storage_options=storage_options(self.path))
        except exceptions.TableNotFoundError:
            return None
        except exceptions.DeltaError as error:
            if is_url(str(self.path)):  # where the store may be at fault, and recover
                raise
            raise InputError(
                f"this table cannot be read ({error}). Repair it, or name another --table."
            ) from error

    def _prepare(
        self, kept: list[pa.Field], results: list[pa.Field]
    ) -> tuple["DeltaTable", Columns]:
        """Return the table, once it exists and has the labels' columns, and those columns in it."""
        if not (table := self._open()):
            self._create(Columns.of(kept, results, _schema(None)))
            table = self._open()
        assert table
        columns = Columns.of(kept, results, held := _schema(table))
        if not _properties(columns).items() <= table.metadata().configuration.items():
            table.alter.set_table_properties(
                _properties(columns), commit_properties=self._as_next_version
            )
        if new := _new_fields(columns, held):
            fields = self._delta.Schema.from_arrow(pa.schema(new)).fields
            table.alter.add_columns(fields, commit_properties=self._as_next_version)
        return table, columns

    def _create(self, columns: Columns) -> None:
        self._delta.DeltaTable.create(
            address(self.path),
            columns.schema,
            mode="ignore",
            partition_by=columns.added["date"].name,
            description="Labels by clustering-flows, with one run for each date.",
            configuration=_properties(columns),
            storage_options=storage_options(self.path),
            commit_properties=self._as_next_version,
        )

    def _commit(
        self,
        table: "DeltaTable",
        columns: Columns,
        day: str,
        files: list[dict[str, Any]],
        is_done: Callable[["DeltaTable", Columns], bool],
    ) -> None:
        date = columns.added["date"].name
        if not is_done(table, columns):
            table.create_write_transaction(
                [self._delta.transaction.AddAction(**file) for file in files],
                "overwrite",
                table.schema(),
                partition_by=date,
                partition_filters=[(date, "=", day)],
                commit_properties=self._as_next_version,
            )

    def _raced(self, change: Callable[[], _Result]) -> _Result:
        """Call `change` again while other writers commit first."""
        for race in range(_RACES):
            try:
                return change()
            except self._delta.exceptions.CommitFailedError:
                time.sleep(random.SystemRandom().uniform(0, race * _PAUSE_SECONDS))
        return change()

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Begin the message of any fault with the table's address."""
        with reaching(self.path):
            try:
                yield
            except InputError as error:
                raise type(error)(f"{address(self.path)}: {error}") from error


def _schema(table: "DeltaTable | None") -> pa.Schema:
    return pa.schema(table.schema().to_arrow() if table else [])


def _new_fields(columns: Columns, held: pa.Schema) -> list[pa.Field]:
    return [field for field in columns.schema if field.name not in held.names]


def _properties(columns: Columns) -> dict[str, str]:
    """Tell readers which columns have bounds, in every file that the table has or will have.

    deltalake's Arrow route takes a missing bound for a null one, and then skips the file. Bounds
    for all columns would not cure that: a NaN has none, and nor has a column that is added later.
    """
    bounded = ",".join(columns.added[role].name for role in BOUNDED)
    return {"delta.dataSkippingStatsColumns": bounded}


def _partition_roles(table: "DeltaTable") -> list[str | None]:
    return [role_of(_schema(table).field(name)) for name in table.metadata().partition_columns]


def _is_done(table: "DeltaTable", columns: Columns, run: Run, anew: bool) -> bool:
    """Tell whether the run's day holds that run, or one that went live after it in its folder."""
    if not table.file_uris():
        return False
    files = pa.table(table.get_add_actions(flatten=True))
    date, holder = f"partition.{columns.added['date'].name}", f"max.{columns.added['run'].name}"
    if holder not in files.column_names:  # another writer may keep no statistics
        return False
    day = files.filter(pc.equal(files[date].cast(pa.string()), run.metrics["date"]))
    if (name := pc.max(day[holder]).as_py() or "") == run.path.name:
        return not anew
    rank = read_pointer(run.path.parent.parent).rank
    return rank(name) > rank(run.path.name) and is_file(run.path.parent / name / "metrics.json")
