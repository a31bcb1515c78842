"""Joins two days' clusters by a key, in DuckDB, within a limit of memory.

The rows reach DuckDB as one local Parquet file, so it needs no extension and no credentials.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from clustering.storage import is_full

_LEAST_MEMORY = 128 * 10**6  # for each of DuckDB's threads

# A full outer join, written as a grouping, since that also shows whether a key repeats.
_QUERY = """
SELECT nullif(earlier, -1) AS previous_cluster, nullif(later, -1) AS cluster, count(*) AS rows,
    max(times_earlier) > 1 AS repeats_earlier, max(times_later) > 1 AS repeats_later
FROM (
    SELECT max(earlier) AS earlier, max(later) AS later,
        count(earlier) AS times_earlier, count(later) AS times_later
    FROM read_parquet($file, hive_partitioning = false)
    GROUP BY {key}
)
GROUP BY ALL
ORDER BY previous_cluster NULLS LAST, cluster NULLS LAST
"""

Rows = Iterable[pa.Table]  # the key's columns, and last the cluster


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

    def moves(self, days: Sequence[Rows]) -> pa.Table:
        """Count the keys by their cluster on each of two `days`, or raise NoKey.

        A key that has no cluster on a day counts as absent on it.
        """
        cells = self._grouped(days)
        for day, repeats in enumerate(("repeats_earlier", "repeats_later")):
            if pc.any(cells[repeats]).as_py():
                raise NoKey("repeats", day)
        cells = cells.filter(
            pc.field("previous_cluster").is_valid() | pc.field("cluster").is_valid()
        )
        schema = pa.schema(dict.fromkeys(("previous_cluster", "cluster", "rows"), pa.int64()))
        return cells.select(schema.names).cast(schema)

    def _grouped(self, days: Sequence[Rows]) -> pa.Table:
        try:
            import duckdb
        except ImportError as error:
            raise JoinFailed("It needs DuckDB: pip install 'clustering-flows[delta]'") from error
        try:
            with TemporaryDirectory(dir=self.scratch) as folder:
                file = Path(folder, "days.parquet")
                query = _QUERY.format(key=", ".join(_write(file, days)))
                with duckdb.connect(config=self._settings(folder)) as database:
                    database.execute("SET enable_progress_bar = false")
                    return database.sql(query, params={"file": str(file)}).to_arrow_table()
        except (duckdb.OperationalError, OSError) as error:
            if isinstance(error, OSError) and not is_full(error):
                raise
            raise JoinFailed(
                f"The join failed ({str(error).splitlines()[0]}). Raise --memory, or name a "
                "--scratch with more room."
            ) from error

    def _settings(self, folder: str) -> dict[str, str | bool | int | float | list[str]]:
        memory = max(self.memory // 2, _LEAST_MEMORY)  # its limit covers only its own buffers
        return {
            "memory_limit": f"{memory}B",
            "threads": max(1, min(self.threads, memory // _LEAST_MEMORY)),
            "temp_directory": folder,
            "preserve_insertion_order": False,
            "enable_external_file_cache": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }


def _write(file: Path, days: Sequence[Rows]) -> list[str]:
    """Write both days' rows, each day's clusters in a column of their own. Return the key's."""
    tables = (_in_column(rows, day) for day, own in enumerate(days) for rows in own)
    first = next(tables)
    with pq.ParquetWriter(
        file, first.schema, use_dictionary=["earlier", "later"], write_statistics=False
    ) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
    return list(first.column_names[:-2])


def _in_column(rows: pa.Table, day: int) -> pa.Table:
    *key, clusters = rows.columns
    if any(pc.any(pc.is_null(values, nan_is_null=True)).as_py() for values in key):
        raise NoKey("has gaps", day)
    sides = [pa.nulls(len(rows), pa.int32())] * 2
    sides[day] = clusters.cast(pa.int32()).fill_null(-1)
    return pa.table([*key, *sides], [*(f"key_{i}" for i in range(len(key))), "earlier", "later"])
