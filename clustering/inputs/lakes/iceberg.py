"""An Iceberg table's snapshot, from pyiceberg. See iceberg.apache.org/spec."""

import io
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.conversions import from_bytes
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import FileFormat
from pyiceberg.schema import Schema
from pyiceberg.serializers import FromInputFile
from pyiceberg.table import FileScanTask, Table
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.table.name_mapping import MappedField
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.transforms import IdentityTransform
from pyroaring import BitMap64

from clustering.arrays import Integers
from clustering.errors import InputError, listed
from clustering.inputs.lakes.deletions import bitmap, positions, unframed
from clustering.inputs.lakes.projection import Projection, field_id
from clustering.inputs.lakes.snapshot import DataFile, Snapshot, located, unsupported
from clustering.inputs.parquet import read_footer, read_pieces
from clustering.storage import address, entries, is_file

_VERSION = re.compile(r"v?(\d+)(-.*)?(\.gz)?\.metadata\.json")
_DELETES_AT_ONCE = 2**16


def read_snapshot(root: Path, file: Path | None) -> Snapshot:
    """Read the current snapshot of a metadata `file`, or else of the table's latest one."""
    file = file or _latest(root / "metadata")
    metadata = _metadata(file)
    store = _Store(metadata, root)
    # StaticTable would let the table's own properties choose the endpoint, and code to import.
    table = Table(("table",), metadata, address(file), store, NoopCatalog("none"))
    try:
        tasks = list(table.scan().plan_files())
    except ValueError as error:
        if "equality deletes" not in str(error):
            raise
        raise unsupported("Iceberg", root, "equality deletes") from error
    for task in tasks:
        if task.file.key_metadata:
            raise unsupported("Iceberg", root, "encryption")
        for each in (task.file, *task.delete_files):
            if each.file_format not in (FileFormat.PARQUET, FileFormat.PUFFIN):
                raise unsupported("Iceberg", root, f"{each.file_format.name} files")
    columns = table.schema()
    schema = schema_to_pyarrow(columns)
    keys = {
        number: [
            (place, schema.field(name))
            for place, key in enumerate(spec.fields)
            if isinstance(key.transform, IdentityTransform)
            for name in (c.name for c in columns.fields if c.field_id == key.source_id)
        ]
        for number, spec in table.specs().items()
    }
    deletes = cache(partial(_read_deletes, store))  # one such file may serve many data files
    files = [
        DataFile(
            store.path(task.file.file_path),
            {c.name: pa.scalar(task.file.partition[i], c.type) for i, c in keys[task.file.spec_id]},
            partial(_bounds, columns, task.file.lower_bounds, task.file.upper_bounds),
            partial(_deleted, deletes, task) if task.delete_files else None,
        )
        for task in tasks
    ]
    projection = Projection("id", dict(_aliases(table.name_mapping() or ())), _defaults(columns))
    stamp = f"{metadata.table_uuid} {metadata.current_snapshot_id}"
    return Snapshot("Iceberg", root, file, stamp, schema, projection, files)


def _latest(folder: Path) -> Path:
    """Choose the metadata file that the version hint names, or else the one numbered highest."""
    paths = {path.name: path for path in entries(folder)}
    hint = paths["version-hint.text"].read_text().strip() if "version-hint.text" in paths else ""
    for name in (hint, f"{hint}.metadata.json", f"v{hint}.metadata.json"):
        if name in paths:
            return paths[name]
    versions: dict[int, list[Path]] = {}
    for name, path in sorted(paths.items()):
        if match := _VERSION.fullmatch(name):
            versions.setdefault(int(match[1]), []).append(path)
    rivals = versions[max(versions)] if versions else list(paths.values())
    if len(rivals) == 1:  # a table that was dropped and made again counts from 0 once more
        rivals = rivals + versions[min(versions)]
        if len({_metadata(path).table_uuid for path in set(rivals)}) == 1:
            return rivals[0]
    raise InputError(
        f"{address(folder.parent)}: only its catalog knows which version of this Iceberg table is "
        f"current ({listed((path.name for path in rivals), 3)}). Name that metadata file."
    )


def _metadata(file: Path) -> TableMetadata:
    return FromInputFile.table_metadata(_Input(file))


def _aliases(fields: Iterable[MappedField]) -> Iterator[tuple[int | None, list[str]]]:
    for field in fields:
        yield field.field_id, field.names
        yield from _aliases(field.fields)


def _defaults(columns: Schema) -> dict[int | None, pa.Scalar]:
    return {
        field.field_id: pa.scalar(field.initial_default, schema_to_pyarrow(field.field_type))
        for field in map(columns.find_field, columns.field_ids)
        if field.initial_default is not None
    }


def _bounds(
    columns: Schema, lows: dict[int, bytes], highs: dict[int, bytes], column: pa.Field
) -> pa.Array | None:
    number = field_id(column)
    if number is not None and number in (lows or ()) and number in (highs or ()):
        kind: Any = columns.find_type(number)
        # Bounds only save time, so do without those that are no values of the column's type.
        with suppress(ValueError, TypeError, struct.error, pa.ArrowException):
            return pa.array([from_bytes(kind, ends[number]) for ends in (lows, highs)], column.type)
    return None


def _deleted(deletes: Callable[[str, bool], dict[str, BitMap64]], task: FileScanTask) -> Integers:
    deleted = BitMap64()
    for file in task.delete_files:
        by_file = deletes(file.file_path, file.file_format == FileFormat.PUFFIN)
        deleted |= by_file.get(task.file.file_path, BitMap64())
    return positions(deleted)


def _read_deletes(store: "_Store", location: str, puffin: bool) -> dict[str, BitMap64]:
    """Return the positions that a delete file removes, for each data file."""
    deleted: dict[str, BitMap64] = defaultdict(BitMap64)
    if puffin:
        file = PuffinFile(store.path(location).read_bytes())
        for blob in file.footer.blobs:
            if blob.type == "deletion-vector-v1":
                vector = unframed(file.get_blob_payload(blob))
                deleted[blob.properties["referenced-data-file"]] |= bitmap(vector)
        return deleted
    part = read_footer(store.path(location))
    groups = range(len(part.group_rows))
    for piece in read_pieces(part, groups, ["file_path", "pos"], _DELETES_AT_ONCE):
        lists = (
            pa.table(piece).group_by("file_path", use_threads=False).aggregate([("pos", "list")])
        )
        for row in lists.to_pylist():
            deleted[row["file_path"]].update(row["pos_list"])
    return deleted


class _Store(FileIO):
    """Lets pyiceberg read through our own file systems, also from a table that has been moved."""

    def __init__(self, metadata: TableMetadata, root: Path) -> None:
        super().__init__()
        self._root, self._origin = root, metadata.location.rstrip("/") + "/"
        snapshot = metadata.current_snapshot()
        # The metadata file may also lie apart from its table.
        self._is_here = not snapshot or is_file(self._below_root(snapshot.manifest_list))

    def path(self, location: str) -> Path:
        return self._below_root(location) if self._is_here else located(location)

    def _below_root(self, location: str) -> Path:
        rest = location.removeprefix(self._origin)
        return located(location) if rest == location else self._root / rest.lstrip("/")

    def new_input(self, location: str) -> InputFile:
        return _Input(self.path(location))

    def new_output(self, location: str) -> Any:
        raise PermissionError("the input is only read")

    def delete(self, location: Any) -> None:
        raise PermissionError("the input is only read")


class _Input(InputFile):
    def __init__(self, path: Path) -> None:
        super().__init__(address(path))
        self._path = path

    def __len__(self) -> int:
        return self._path.stat().st_size

    def exists(self) -> bool:
        return is_file(self._path)

    def open(self, seekable: bool = True) -> Any:
        return io.BytesIO(self._path.read_bytes())
