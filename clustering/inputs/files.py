"""Finds the files that a job's `data` names."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from clustering.errors import InputError, listed
from clustering.inputs.frames import FrameCopy
from clustering.inputs.lakes.detection import snapshot_at, table_format
from clustering.inputs.lakes.snapshot import Snapshot
from clustering.inputs.stamps import Input, Stamps, stamp_of
from clustering.job.frames import names_frame
from clustering.storage import (
    Info,
    address,
    describe,
    entries,
    file_system,
    is_folder,
    is_http,
    is_url,
    locate,
    reaching,
)

_WILDCARD = re.compile(r"[*?\[]")
_MARKER = re.compile(r"^\.|^_[^=.]*$|\.(crc|md5|sha\d+)$|\$folder\$$|^SUCCESS$")
_NO_TABLE = re.compile(
    r"^(readme|licen[cs]e|manifest)\b|^(thumbs\.db|desktop\.ini)$|^~\$|^_"
    r"|\.(md|json|ya?ml|toml|log|html|png|pdf|py|ipynb|sql|tmp|inprogress)$",
    re.IGNORECASE,
)


def find_files(data: Iterable[str], out: Path, note: Callable[[str], None]) -> Stamps:
    """Find and stamp each file once, in order, and then the snapshot of each lake table."""
    plain: list[str] = []
    tables: dict[str, Snapshot] = {}
    for entry in data:
        if isinstance(entry, FrameCopy):  # which stands alone
            return {entry: entry.stamp}
        if names_frame(entry):
            raise InputError(
                "This job was given a data frame, whose rows were not stored. Name files with "
                "--data, or give the frame again in Python."
            )
        with reaching(entry):
            snapshot = snapshot_at(_place(entry))
        if not snapshot:
            plain.append(entry)
        elif tables.setdefault(address(snapshot.root), snapshot).pin != snapshot.pin:
            raise InputError(
                f"{address(snapshot.root)}: two versions of this table would repeat its rows. "
                "Name one."
            )
    stamps: dict[Input, str] = dict(_plain_files(plain, out, note).items())
    return stamps | {snapshot: snapshot.stamp for snapshot in tables.values()}


def pinned_data(data: Iterable[str], inputs: Iterable[Input]) -> tuple[str, ...]:
    """Return `data` with each lake table's folder replaced by the version that was found."""
    pins = _pins(inputs)
    return tuple(dict.fromkeys(pins.get(address(_place(entry)), entry) for entry in data))


def paths_of(inputs: Iterable[Input]) -> list[Path]:
    """Return the files that hold the rows."""
    return [path for each in inputs for path in _paths(each)]


def _paths(each: Input) -> Sequence[Path]:
    if isinstance(each, Snapshot):
        return [file.path for file in each.files]
    return each.paths if isinstance(each, FrameCopy) else [each]


def _pins(inputs: Iterable[Input]) -> dict[str, str]:
    snapshots = (each for each in inputs if isinstance(each, Snapshot))
    return {address(path): str(each) for each in snapshots for path in (each.root, each.pin)}


def _plain_files(data: Iterable[str], out: Path, note: Callable[[str], None]) -> dict[Path, str]:
    """Skip markers, hidden files and runs in folders."""
    found: dict[str, Path] = {}
    infos: dict[Path, Info] = {}
    for entry in data:
        with reaching(entry):
            root, listing = _listing(entry)
            if listing is None:
                raise InputError(f"{entry}: no such file or folder. Check the path.")
            _refuse_table_formats(root, listing)
            pointers = (file for file in listing if file.name == "latest.json")
            runs = {out, *(file.parent for file in pointers if is_folder(file.parent / "runs"))}
        runs -= {root, *root.parents}
        infos |= listing
        files = [
            file
            for file in listing
            if not any(map(_MARKER.search, file.parts[len(root.parts) :]))
            and runs.isdisjoint(file.parents)
        ]
        tables = [
            file for file in files if listing[file]["size"] != 0 and not _NO_TABLE.search(file.name)
        ]
        if tables and (others := set(files) - set(tables)):
            note(
                "Passed over files that are empty, begin with _ or are no tables: "
                f"{listed(sorted(map(address, others)), 3)}."
            )
        if not files:
            raise InputError(f"{entry}: there are no data files here. Name Parquet or CSV files.")
        found.update((address(f if is_url(str(f)) else f.resolve()), f) for f in tables or files)
    stems = Counter(
        address(file.with_suffix(""))
        for file in found.values()
        if file.suffix in (".csv", ".tsv", ".parquet")
    )
    if twice := [stem for stem, count in stems.items() if count > 1]:
        note(
            f"{listed(twice, 3)} is there in two formats, and both are read. If they are copies, "
            "name one."
        )
    return {file: stamp_of(infos[file]) for file in sorted(found.values(), key=address)}


def check_unchanged(data: Iterable[str], stamps: Stamps) -> None:
    """Raise InputError if a stamped file has changed or gone. New files do no harm.

    Nor does a commit to a lake table, which leaves the files of earlier snapshots as they are.
    """
    now: dict[Path, Info] = {}
    pins = _pins(stamps)
    for entry in data:
        with reaching(entry):
            if address(_place(entry)) not in pins:
                now |= _listing(entry)[1] or {}
    for file, stamp in stamps.items():
        if isinstance(file, Snapshot | FrameCopy):
            continue
        if file not in now or stamp_of(now[file]) != stamp:
            raise InputError(
                f"{address(file)}: this file was changed or removed during the run, so nothing "
                "was published. Run the job again once the input is complete."
            ) from None


def _place(entry: str) -> Path:
    place = locate(entry)
    if is_url(str(place)):
        return place
    return Path(os.path.abspath(place.expanduser()))  # noqa: PTH100, as links must stay


def _listing(entry: str) -> tuple[Path, dict[Path, Info] | None]:
    """Return the part of `entry` before any wildcard, and its files or None if none match."""
    root = _place(entry)
    patterns: list[str] = []
    if _WILDCARD.search(str(root)) and not describe(root):
        while _WILDCARD.search(str(root)) and root != root.parent:
            root, patterns = root.parent, [root.name, *patterns]
    matches = dict(_matches(root, patterns))
    if patterns and entry.endswith("/"):
        matches = {path: info for path, info in matches.items() if info["type"] != "file"}
    files = {file: info for match in matches.items() for file, info in _files(*match)}
    return root, files if matches else None


def _matches(place: Path, patterns: Sequence[str]) -> Iterator[tuple[Path, Info]]:
    """Yield what matches. Unlike fsspec's glob, raise if a folder cannot be listed."""
    if not patterns:
        if info := describe(place):
            yield place, info
        return
    pattern, *rest = patterns
    if pattern == "**":
        yield from _matches(place, rest)
        for path, info in entries(place).items() if rest else ():
            if info["type"] == "directory" and not info.get("islink"):
                yield from _matches(path, patterns)
    elif not _WILDCARD.search(pattern):
        yield from _matches(place / pattern, rest)
    else:
        for path, info in entries(place).items():
            if is_http(path):  # an index page quotes its names, and gives no facts
                if fnmatchcase(unquote(path.name), unquote(pattern)):
                    yield from _matches(place / path.name.replace("%3D", "="), rest)
            elif not fnmatchcase(path.name, pattern):
                continue
            elif rest and info["type"] != "file":
                yield from _matches(path, rest)
            elif not rest:
                yield path, info


def _files(path: Path, info: Info) -> Iterator[tuple[Path, Info]]:
    """Yield the file at `path`, or all files below it."""
    if info.get("islink"):  # reading a broken one will say so
        info = describe(path) or {"size": None, "type": "file"}
    system, name = file_system(path)
    if info["type"] != "directory":
        yield path, info
    elif system.async_impl and not is_http(path):  # an object store lists all levels at once
        remote: Any = path
        for key, found in system.find(name, detail=True).items():
            if not key.endswith("/"):
                yield remote.with_segments(key), found
    elif is_http(path):
        raise InputError(
            f"{path}: HTTP cannot list a folder. Name each file, or if the server has an index "
            "page, a pattern such as *.csv."
        )
    else:
        for entry in entries(path).items():
            yield from _files(*entry)


def _refuse_table_formats(root: Path, files: Iterable[Path]) -> None:
    if is_http(root):
        return
    top = root.parent if root in files else root
    while "=" in top.name or top.name == "data":  # within a table, these lie below its root
        top = top.parent
    folders = {
        folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)
    }
    for folder in sorted(folders - set(top.parents), key=str):
        try:
            name = None if "=" in folder.name else table_format(folder)
        except PermissionError:
            if folder in root.parents:  # the user's rights may begin at the data
                continue
            raise
        if name:
            remedy = (
                "Export its current rows to plain Parquet."
                if name == "Hudi"
                else "Name this folder itself in data, and choose rows with --where."
            )
            raise InputError(
                f"{address(folder)}: this {name} table also holds stale files, which would be "
                f"counted as rows. {remedy}"
            )
