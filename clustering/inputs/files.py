"""Finds the files that a job's `data` names."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec

from clustering.errors import InputError, listed
from clustering.inputs.stamps import Stamps, stamp_of
from clustering.storage import is_url, locate, reaching

# These keep superseded files beside the live ones, so reading their files would repeat rows.
_TABLE_FORMATS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_MARKER = re.compile(r"^\.|^_[^=.]*$|\.(crc|md5|sha\d+)$|\$folder\$$|^SUCCESS$")
_NO_TABLE = re.compile(
    r"^(readme|licen[cs]e|manifest)\b|^(thumbs\.db|desktop\.ini)$|^~\$|^_"
    r"|\.(md|json|ya?ml|toml|log|html|png|pdf|py|ipynb|sql|tmp|inprogress)$",
    re.IGNORECASE,
)


def find_files(data: Iterable[str], out: Path, note: Callable[[str], None]) -> Stamps:
    """Each file once, sorted. Within folders, markers, hidden files and runs are passed over."""
    found: dict[str, Path] = {}
    infos: dict[Path, dict[str, Any]] = {}
    for entry in data:
        with reaching(entry):
            root, listing = _listing(entry)
            _refuse_table_formats(root, listing)
        infos |= listing
        pointers = (file for file in listing if file.name == "latest.json")
        runs = {out, *(file.parent for file in pointers if (file.parent / "runs").is_dir())} - {
            root,
            *root.parents,
        }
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
                f"{listed(sorted(map(str, others)), 3)}."
            )
        if not files:
            raise InputError(f"{entry}: there are no data files here. Name Parquet or CSV files.")
        found.update((str(f if is_url(entry) else f.resolve()), f) for f in tables or files)
    stems = Counter(
        str(file.with_suffix(""))
        for file in found.values()
        if file.suffix in (".csv", ".tsv", ".parquet")
    )
    if twice := [stem for stem, count in stems.items() if count > 1]:
        note(
            f"{listed(twice, 3)} is there in two formats, and both are read. If they are copies, "
            "name one."
        )
    return {file: stamp_of(infos[file]) for file in sorted(found.values(), key=str)}


def check_unchanged(data: Iterable[str], stamps: Stamps) -> None:
    """Files that have arrived since `stamps` were taken are no part of the run, and do no harm."""
    now: dict[Path, dict[str, Any]] = {}
    for entry in data:
        with reaching(entry), suppress(InputError):
            now |= _listing(entry)[1]
    for file, stamp in stamps.items():
        if file not in now or stamp_of(now[file]) != stamp:
            raise InputError(
                f"{file}: this file was changed or removed during the run, so nothing was "
                "published. Run the job again once the input is complete."
            ) from None


def _listing(entry: str) -> tuple[Path, dict[Path, dict[str, Any]]]:
    """The part of `entry` before any wildcard, and fsspec's facts on each file that it takes in."""
    root = locate(entry)
    system, pattern = fsspec.url_to_fs(entry, use_listings_cache=False)
    matches = [pattern] if system.exists(pattern) else system.glob(pattern)
    if not matches:
        raise InputError(f"{entry}: no such file or folder. Check the path.")
    while matches != [pattern] and re.search(r"[*?\[]", str(root)):
        root = root.parent

    infos: dict[Path, dict[str, Any]] = {}
    while matches:
        match = matches.pop()
        for name, info in system.find(match, detail=True, **_strictly(entry)).items():
            if info.get("islink") and system.isdir(name):
                matches.append(name)
            elif not name.endswith("/"):
                file = locate(system.unstrip_protocol(name))
                if info.get("islink"):  # reading a broken one will say so
                    info = system.info(name) if system.exists(name) else {"size": None}
                infos[file] = info
    return root, infos


def _strictly(entry: str) -> dict[str, str]:
    """Left to itself, a local walk passes over a folder that it may not read."""
    return {} if is_url(entry) else {"on_error": "raise"}


def _refuse_table_formats(root: Path, files: Iterable[Path]) -> None:
    top = root.parent if root in files else root
    while "=" in top.name or top.name == "data":  # within a table, these lie below its root
        top = top.parent
    folders = {
        folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)
    }
    for folder in sorted(folders - set(top.parents), key=str):
        for sign, name in _TABLE_FORMATS.items() if "=" not in folder.name else ():
            if any(folder.glob(sign)):
                raise InputError(
                    f"{folder}: this {name} table also holds stale files, which would be counted "
                    "as rows. Export its current rows to plain Parquet."
                )
