"""One version of a lake table, whatever its format, and its files as parts that we can read."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import pyarrow as pa

from clustering.arrays import Integers
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.inputs.conditions import may_pass, value_passes
from clustering.inputs.kinds import folded
from clustering.inputs.lakes.projection import Projection
from clustering.inputs.parquet import Part, in_chunks, read_footer
from clustering.inputs.positions import LiveRows
from clustering.job.where import Comparison
from clustering.storage import address, is_storage_fault, is_url, locate, reason


@dataclass(frozen=True)
class DataFile:
    """What a table records about one of its Parquet files."""

    path: Path
    partition: Mapping[str, pa.Scalar]
    bounds: Callable[[pa.Field], pa.Array | None]  # a column's least and greatest value, if known
    deleted: Callable[[], Integers] | None  # reads the positions of its deleted rows

    def may_pass(self, comparison: Comparison, column: pa.Field) -> bool:
        if column.name in self.partition:
            return value_passes(comparison, self.partition[column.name])
        bounds = self.bounds(column)
        return bounds is None or may_pass(comparison, bounds)


@dataclass(frozen=True, eq=False)
class Snapshot:
    format: str  # Delta or Iceberg
    root: Path
    pin: Path  # the table's file that stands for this version
    stamp: str  # tells it from the same version of a table that was dropped and made again
    schema: pa.Schema
    projection: Projection
    files: Sequence[DataFile]

    def __str__(self) -> str:
        return address(self.pin)

    def parts(self, where: Sequence[Comparison], workers: Workers) -> list[Part]:
        """Open the files, except those that the table's statistics rule out for `where`."""
        columns = {folded(c.name): c for c in self.schema} | {c.name: c for c in self.schema}
        known = [
            (each._replace(column=column.name), column)
            for each in where
            if (column := columns.get(each.column) or columns.get(folded(each.column)))
        ]
        files = [file for file in self.files if all(file.may_pass(*pair) for pair in known)]
        files.sort(key=lambda file: str(file.path))
        layouts: dict[int, tuple[pa.Schema, dict[str, pa.Field]]] = {}  # most files share one

        @cache
        def without(partition: tuple[str, ...]) -> pa.Schema:
            return pa.schema([column for column in self.schema if column.name not in partition])

        def open_file(file: DataFile) -> Part:
            part = self._footer(file.path)
            if id(part.schema) not in layouts:
                stored = [column for column in part.schema if column.name not in part.ranges]
                sources = self.projection.match(self.schema, stored)
                layouts[id(part.schema)] = part.schema, sources  # the schema keeps its id taken
            return replace(
                part,
                schema=without(tuple(file.partition)),
                int96_columns=frozenset(),  # a table's times have microseconds at most
                ranges={},
                partition=file.partition,
                projection=self.projection,
                sources=layouts[id(part.schema)][1],
                live=self._live(file, part),
            )

        opened = workers.map(lambda chunk: list(map(open_file, chunk)), in_chunks(files))
        return [part for parts in opened for part in parts]

    def _footer(self, path: Path) -> Part:
        try:
            part = read_footer(path)
        except InputError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                raise
            raise InputError(
                f"{address(path)}: this file is gone, though {self} lists it. If old versions "
                "were cleaned up, name the table's folder to read the current one."
            ) from error
        if not self.projection.identifies(part.schema):
            raise InputError(
                f"{address(path)}: this file has no field ids, by which its {self.format} table "
                "finds columns. Rewrite it with the table's own tools."
            )
        return part

    def _live(self, file: DataFile, part: Part) -> LiveRows | None:
        if not file.deleted:
            return None
        with explained(self.format, self.root):
            return LiveRows.of(file.deleted(), part.group_rows)


def located(location: str) -> Path:
    """Return the path for a location in a table's metadata, which has Hadoop's schemes."""
    if location.startswith("file:"):
        return Path(re.sub(r"^file:(//(localhost)?)?", "", location))
    return locate(re.sub(r"^s3[an]://", "s3://", location))


@contextmanager
def explained(format: str, root: Path) -> Iterator[None]:
    """Turn whatever a table's library raises into a message, unless trying again may help."""
    try:
        yield
    except (InputError, MemoryError, ConnectionError, TimeoutError):
        raise
    except Exception as error:
        cause = " ".join(re.sub(r"\x1b\[[\d;]*m|↳", "", reason(error)).split())[:400].rstrip(".")
        lasting = isinstance(error, FileNotFoundError | PermissionError)
        passing = is_storage_fault(error) or (isinstance(error, OSError) and not lasting)
        if passing and is_url(str(root)):
            raise ConnectionError(f"{address(root)}: a read failed ({cause}).") from error
        raise InputError(
            f"{address(root)}: this {format} table cannot be read ({cause}). Check it with the "
            "tool that writes it, or export its rows to plain Parquet."
        ) from error


def unsupported(format: str, root: Path, feature: str) -> InputError:
    return InputError(
        f"{address(root)}: this {format} table uses {feature}, which this version cannot read. "
        "Rewrite the table without that, or export its rows to plain Parquet."
    )
