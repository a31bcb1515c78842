"""Finds the files that a job's `data` names."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from clustering.errors import InputError

# These keep superseded files beside the live ones, so reading the folder would repeat rows.
_TABLE_FORMATS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def find_files(data: Iterable[str], out: Path) -> list[Path]:
    """Each file once, sorted. Within folders, markers, hidden files and runs are passed over."""
    found: dict[Path, Path] = {}
    for entry in data:
        files = [file for path in _matches(entry) for file in _files(path, out.resolve())]
        if not files:
            raise InputError(
                f"{entry}: there are no data files here. Name a folder of Parquet files."
            )
        found.update((file.resolve(), file.absolute()) for file in files)
    return sorted(found.values(), key=str)


def _matches(entry: str) -> list[Path]:
    if Path(entry).exists():
        return [Path(entry)]
    matches = [Path(match) for match in glob.glob(entry, recursive=True)]  # noqa: PTH207
    if not matches:
        raise InputError(f"{entry}: no such file or folder. Check the path.")
    return [match for match in matches if not _is_marker(match)]


def _files(path: Path, out: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for sign, name in _TABLE_FORMATS.items():
        if any(path.glob(sign)):
            raise InputError(
                f"{path}: this is a {name} table, whose folder also holds stale files. "
                "Export its current rows to plain Parquet."
            )
    if not os.access(path, os.R_OK | os.X_OK):
        raise InputError(f"{path}: this folder cannot be read. Check its permissions.")
    for child in path.iterdir():
        holds_runs = child.resolve() == out or (child / "latest.json").is_file()
        if not (_is_marker(child) or holds_runs):
            yield from _files(child, out)


def _is_marker(path: Path) -> bool:
    return path.name.startswith((".", "_")) or path.suffix == ".crc"
