"""Tells whether a path is a lake table, or one version of it, and reads that snapshot."""

import re
from pathlib import Path

from clustering.inputs.lakes.iceberg_versions import METADATA_SUFFIX
from clustering.inputs.lakes.libraries import needing
from clustering.inputs.lakes.snapshot import Snapshot, explained
from clustering.storage import entries, is_folder, is_http

_COMMIT = re.compile(r"\d{20}\.json")


def snapshot_at(path: Path) -> Snapshot | None:
    """Read a table's latest snapshot, or the one of a Delta commit or Iceberg metadata file."""
    if is_http(path):
        return None
    if path.parent.name == "_delta_log" and _COMMIT.fullmatch(path.name):
        return _delta(path.parent.parent, path)
    if METADATA_SUFFIX.search(path.name):
        return _iceberg(path.parent.parent, path)
    name = table_format(path) if is_folder(path) else None
    return _delta(path) if name == "Delta" else _iceberg(path) if name == "Iceberg" else None


def table_format(folder: Path) -> str | None:
    """Return the format of the table whose folder this is. Each keeps stale files there."""
    names = {path.name for path in entries(folder)}
    if "_delta_log" in names:
        return "Delta"
    if ".hoodie" in names:
        return "Hudi"
    metadata = entries(folder / "metadata") if "metadata" in names else ()
    return "Iceberg" if any(METADATA_SUFFIX.search(path.name) for path in metadata) else None


def _delta(root: Path, commit: Path | None = None) -> Snapshot:
    with needing("delta", root):
        from clustering.inputs.lakes.delta import read_snapshot
    with explained("Delta", root):
        return read_snapshot(root, commit)


def _iceberg(root: Path, metadata: Path | None = None) -> Snapshot:
    with needing("iceberg", root):
        from clustering.inputs.lakes.iceberg import read_snapshot
    with explained("Iceberg", root):
        return read_snapshot(root, metadata)
