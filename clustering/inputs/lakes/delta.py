"""A Delta table's snapshot, from deltalake. See PROTOCOL.md in github.com/delta-io/delta."""

import base64
import string
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable

from clustering.arrays import Integers
from clustering.errors import listed
from clustering.inputs.lakes.deletions import bitmap, positions, unframed
from clustering.inputs.lakes.libraries import storage_options
from clustering.inputs.lakes.projection import Projection
from clustering.inputs.lakes.snapshot import DataFile, Snapshot, located, unsupported
from clustering.storage import address, file_system

_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}
_Z85_TO_BASE85 = str.maketrans(
    string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#",
    string.digits + string.ascii_uppercase + string.ascii_lowercase + "!#$%&()*+-;<=>?@^_`{|}~",
)


def read_snapshot(root: Path, commit: Path | None) -> Snapshot:
    """Read the version that a `commit` file of the log made, or else the latest."""
    version = int(commit.stem) if commit else None
    table = DeltaTable(address(root), version, storage_options(root) or None)
    protocol, metadata = table.protocol(), table.metadata()
    if protocol.min_reader_version > 3:
        raise unsupported("Delta", root, f"reader version {protocol.min_reader_version}")
    if unknown := set(protocol.reader_features or ()) - _FEATURES:
        raise unsupported("Delta", root, f"the table feature {listed(sorted(unknown))}")
    projection = Projection(metadata.configuration.get("delta.columnMapping.mode", "none").lower())
    actions = pa.table(table.get_add_actions())
    keys = {name: _child(actions, "partition", name) for name in metadata.partition_columns}
    has_vectors = "deletion_vector" in actions.column_names
    vectors = actions["deletion_vector"].to_pylist() if has_vectors else [None] * len(actions)
    files = [
        DataFile(
            _path(root, path),
            {name: values[i] for name, values in keys.items()},
            partial(_bounds, actions, projection, i),
            partial(_deleted, root, vector) if vector else None,
        )
        for i, (path, vector) in enumerate(zip(actions["path"].to_pylist(), vectors, strict=True))
    ]
    pin = root / "_delta_log" / f"{table.version():020}.json"
    schema = pa.schema(table.schema().to_arrow())
    return Snapshot("Delta", root, pin, str(metadata.id), schema, projection, files)


def _path(root: Path, uri: str) -> Path:
    absolute = uri.startswith(("/", "file:/")) or "://" in uri  # as in a shallow clone
    return located(unquote(uri)) if absolute else root / unquote(uri)


def _child(actions: pa.Table, struct: str, name: str) -> pa.ChunkedArray:
    return pc.struct_field(actions[struct], [name])


def _bounds(actions: pa.Table, projection: Projection, i: int, column: pa.Field) -> pa.Array | None:
    """Return a file's bounds, widened by what the log's JSON may have cut off."""
    if b"delta.typeChanges" in (column.metadata or {}):  # they may be in the earlier type
        return None
    kind, name = column.type, projection.stored_name(column)
    ends = [actions[end][i].get(name) for end in ("min", "max") if end in actions.column_names]
    if (
        len(ends) < 2
        or pa.types.is_nested(kind)
        or not all(e is not None and e.is_valid for e in ends)
    ):
        return None
    low, high = ends
    if pa.types.is_timestamp(kind):  # in whole milliseconds
        return pa.array([low.value - 1000, high.value + 1000], kind)
    if pa.types.is_string(kind):  # only the first characters
        return pa.array([low.as_py(), high.as_py() + "\U0010ffff"], kind)
    if pa.types.is_decimal(kind) and max(abs(e.as_py()) for e in ends).scaleb(kind.scale) >= 1e15:
        return None  # they pass through a float
    return pa.array(ends, kind)


def _deleted(root: Path, vector: dict[str, Any]) -> Integers:
    """Read one file's deletion vector. deltalake would hold a byte for each row of all files."""
    place, size = vector["pathOrInlineDv"], vector["sizeInBytes"]
    if vector["storageType"] == "i":
        return positions(bitmap(_from_z85(place)[:size]))
    if vector["storageType"] == "u":  # any folder, and then a UUID in 20 characters
        name = f"deletion_vector_{UUID(bytes=_from_z85(place[-20:]))}.bin"
        path = root / place[:-20] / name
    else:
        path = _path(root, place)
    system, name = file_system(path)
    start = vector["offset"] or 1
    return positions(bitmap(unframed(system.cat_file(name, start=start, end=start + size + 8))))


def _from_z85(text: str) -> bytes:
    return base64.b85decode(text.translate(_Z85_TO_BASE85))
