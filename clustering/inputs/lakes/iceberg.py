"""An Iceberg table's snapshot, from pyiceberg. See iceberg.apache.org/spec."""

import io
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyiceberg.conversions import from_bytes
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFileContent, FileFormat, ManifestEntry
from pyiceberg.schema import Schema
from pyiceberg.table.metadata import TableMetadata, TableMetadataUtil
from pyiceberg.table.name_mapping import MappedField
from pyiceberg.transforms import IdentityTransform
from pyiceberg.utils.concurrent import ExecutorFactory

from clustering.inputs.lakes.iceberg_deletes import Deletes, sequence_number
from clustering.inputs.lakes.iceberg_versions import current_metadata, metadata_text
from clustering.inputs.lakes.projection import Projection, field_id
from clustering.inputs.lakes.snapshot import DataFile, Snapshot, located, unsupported
from clustering.storage import address, is_file


def read_snapshot(root: Path, file: Path | None) -> Snapshot:
    """Read the current snapshot of a metadata `file`, or else of the table's latest one."""
    file = file or current_metadata(root / "metadata")
    metadata = TableMetadataUtil.parse_raw(metadata_text(file))
    # pyiceberg's store would let the table's properties choose the endpoint, and code to import.
    store = _Store(metadata, root)
    data, delete_files = _live_files(metadata, store)
    for each in (entry.data_file for entry in (*data, *delete_files)):
        if each.content == DataFileContent.EQUALITY_DELETES:
            raise unsupported("Iceberg", root, "equality deletes")
        if each.key_metadata:
            raise unsupported("Iceberg", root, "encryption")
        if each.file_format not in (FileFormat.PARQUET, FileFormat.PUFFIN):
            raise unsupported("Iceberg", root, f"{each.file_format.name} files")
    columns = metadata.schema()
    schema = schema_to_pyarrow(columns)
    keys = {
        number: [
            (place, schema.field(name))
            for place, key in enumerate(spec.fields)
            if isinstance(key.transform, IdentityTransform)
            for name in (c.name for c in columns.fields if c.field_id == key.source_id)
        ]
        for number, spec in metadata.specs().items()
    }
    deletes = Deletes(delete_files, store.path)

    def data_file(entry: ManifestEntry) -> DataFile:
        own = entry.data_file
        return DataFile(
            store.path(own.file_path),
            {c.name: pa.scalar(own.partition[i], c.type) for i, c in keys[own.spec_id]},
            partial(_bounds, columns, own.lower_bounds, own.upper_bounds),
            deletes.reader(entry),
        )

    aliases = dict(_aliases(metadata.name_mapping() or ()))
    projection = Projection("id", aliases, _defaults(columns))
    stamp = f"{metadata.table_uuid} {metadata.current_snapshot_id}"
    return Snapshot("Iceberg", root, file, stamp, schema, projection, list(map(data_file, data)))


def _live_files(
    metadata: TableMetadata, store: FileIO
) -> tuple[list[ManifestEntry], list[ManifestEntry]]:
    """Return the current snapshot's data files, and the delete files that may still apply."""
    snapshot = metadata.current_snapshot()
    manifests = ExecutorFactory.get_or_create().map(
        lambda manifest: manifest.fetch_manifest_entry(store),
        snapshot.manifests(store) if snapshot else (),
    )
    entries = [entry for listed in manifests for entry in listed if entry.data_file.record_count]
    data = [entry for entry in entries if entry.data_file.content == DataFileContent.DATA]
    deletes = [entry for entry in entries if entry.data_file.content != DataFileContent.DATA]
    oldest = min(map(sequence_number, data), default=0)
    return data, [entry for entry in deletes if sequence_number(entry) >= oldest]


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
