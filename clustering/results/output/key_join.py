"""Joins two days' clusters by a key, in DuckDB, within a limit of memory.

The rows are dealt into local files by a hash of their key, and DuckDB joins one file at a time:
Grace hash join. Its own spilling runs out of memory on 100 million keys of text.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.storage import is_full

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_LEAST_MEMORY = 128 * 10**6  # for each of DuckDB's threads
_BUCKET_ROWS, _MOST_BUCKETS = 2**20, 128  # all are open at once. DuckDB spills larger ones

# Hashed twice, since keys with the same last bits would collide in DuckDB's own hash table.
_BUCKETS = "SELECT (hash(hash({key})) % {buckets})::UTINYINT FROM rows"
# A full outer join, written as a grouping, since that also shows whether a key repeats.
_JOIN = """
SELECT nullif(earlier, -1) AS previous_cluster, nullif(later, -1) AS cluster, count(*) AS rows,
    max(times_earlier) AS times_earlier, max(times_later) AS times_later
FROM (
    SELECT max(earlier) AS earlier, max(later) AS later,
        count(earlier) AS times_earlier, count(later) AS times_later
    FROM rows GROUP BY {key}
)
GROUP BY ALL
"""
_PAIR = ["previous_cluster", "cluster"]

Day = Iterable[pa.Table]  # the key's columns, and last the cluster


class NoKey(Exception):
    """The columns do not tell all rows apart, on the earlier `day` (0) or on the later (1)."""

    def __init__(self, fault: str, day: int) -> None:
        self.fault, self.day = fault, day


class JoinFailed(Exception):
    """DuckDB is missing, or has run out of room. The message says what to do."""


@dataclass(frozen=True)
class KeyJoin:
    """What a join may use."""

    scratch: Path
    memory: int  # bytes
    threads: int

    def moves(self, days: Sequence[Day], rows: int) -> pa.Table:
        """Count the keys by their cluster on each of two `days`, which have `rows` rows in all.

        A key that has no cluster on a day counts as absent on it. Raise NoKey if it is no key.
        """
        tables = (table for day, own in enumerate(days) for table in _side_by_side(own, day))
        first = next(tables)
        key = ", ".join(first.column_names[:-2])
        moves = pa.schema(dict.fromkeys([*_PAIR, "rows"], pa.int64())).empty_table()
        with TemporaryDirectory(dir=self.scratch) as folder, self._database(folder) as database:
            buckets = min(1 + rows // _BUCKET_ROWS, _MOST_BUCKETS)
            files = [Path(folder, f"{number}.arrows") for number in range(buckets)]
            _deal(database, chain([first], tables), first.schema, key, files)
            for file in files:
                with pa.OSFile(str(file)) as stream:
                    cells = _query(database, _JOIN.format(key=key), pa.ipc.open_stream(stream))
                for day, times in enumerate(cells.columns[-2:]):
                    if pc.any(pc.greater(times, 1)).as_py():
                        raise NoKey("repeats", day)
                moves = _added(moves, cells)
        present = pc.field("previous_cluster").is_valid() | pc.field("cluster").is_valid()
        return moves.filter(present).sort_by([(name, "ascending") for name in _PAIR])

    @contextmanager
    def _database(self, folder: str) -> Iterator["DuckDBPyConnection"]:
        try:
            import duckdb
        except ImportError as error:
            raise JoinFailed("It needs DuckDB: pip install 'clustering-flows[delta]'") from error
        memory = max(self.memory // 2, _LEAST_MEMORY)  # its limit covers only its own buffers
        settings: dict[str, Any] = {
            "memory_limit": f"{memory}B",
            "threads": min(self.threads, memory // _LEAST_MEMORY),
            "temp_directory": folder,
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=settings) as database:
                database.execute("SET enable_progress_bar = false")
                yield database
        except (duckdb.OperationalError, OSError) as error:
            if isinstance(error, OSError) and not is_full(error):
                raise
            raise JoinFailed(
                f"The join failed ({str(error).splitlines()[0]}). Raise --memory, or name a "
                "--scratch with more room."
            ) from error


def _side_by_side(tables: Day, day: int) -> Iterator[pa.Table]:
    """Yield a day's keys, with its clusters in `earlier` or `later` and nulls in the other."""
    for number, rows in enumerate(tables):
        *key, clusters = rows.columns
        names = [f"key_{i}" for i in range(len(key))]  # so that no user's text is in the SQL
        sides = [pa.nulls(len(rows), pa.int32())] * 2
        sides[day] = clusters.cast(pa.int32()).fill_null(-1)
        table = pa.table([*key, *sides], [*names, "earlier", "later"])
        if any(pc.any(pc.is_null(values, nan_is_null=True)).as_py() for values in key):
            raise NoKey("has gaps", day)
        # Most columns that are no key show that at once.
        if not number and len(table.group_by(names, use_threads=False).aggregate([])) < len(rows):
            raise NoKey("repeats", day)
        yield table


def _deal(
    database: "DuckDBPyConnection",
    tables: Iterable[pa.Table],
    schema: pa.Schema,
    key: str,
    files: Sequence[Path],
) -> None:
    """Write each row of the `tables` to the one of the `files` that its `key` picks."""
    with ExitStack() as stack:
        streams = [stack.enter_context(pa.OSFile(str(file), "wb")) for file in files]
        writers = [stack.enter_context(pa.ipc.new_stream(stream, schema)) for stream in streams]
        for table in tables:
            picks = _query(database, _BUCKETS.format(key=key, buckets=len(files)), table)
            buckets = picks[0].to_numpy()
            dealt = table.take(np.argsort(buckets, kind="stable"))
            bounds = pairwise([0, *np.bincount(buckets, minlength=len(files)).cumsum()])
            for writer, (start, stop) in zip(writers, bounds, strict=True):
                writer.write_table(dealt[start:stop])


def _query(
    database: "DuckDBPyConnection", query: str, rows: pa.Table | pa.RecordBatchReader
) -> pa.Table:
    return database.register("rows", rows).sql(query).to_arrow_table()


def _added(moves: pa.Table, cells: pa.Table) -> pa.Table:
    both = pa.concat_tables([moves, cells.select(moves.column_names).cast(moves.schema)])
    sums = both.group_by(_PAIR, use_threads=False).aggregate([("rows", "sum")])
    return sums.rename_columns({"rows_sum": "rows"})
