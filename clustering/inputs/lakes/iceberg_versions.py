"""Finds an Iceberg table's current metadata file without a catalog, where its folder tells."""

import gzip
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from clustering.errors import InputError, listed
from clustering.storage import address, entries

METADATA_SUFFIX = re.compile(r"(\.gz)?\.metadata\.json(\.gz)?$")
# A bare UUID names a commit that is under way, and may begin with digits too.
_NUMBERED = re.compile(r"(?!\d{8}-\w{4}-)v?(\d+)(-.*)?")
_HINT = "version-hint.text"


class _Owner(NamedTuple):
    """The table that a metadata file belongs to, as of that file or a later one."""

    table: str | None  # its UUID, which format 1 may lack
    updated: int  # milliseconds since 1970


def metadata_text(file: Path) -> str:
    content = file.read_bytes()
    return (gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content).decode()


def current_metadata(folder: Path) -> Path:
    """Return the metadata file with the highest number, or refuse if that may be the wrong one.

    The version hint is written after a commit, so it may lag. It only settles which table is
    meant if a dropped one left files here, and which of two files with one number is.
    """
    paths = sorted(entries(folder))
    hint = next((path.read_text().strip() for path in paths if path.name == _HINT), None)
    stems = {p: METADATA_SUFFIX.sub("", p.name) for p in paths if METADATA_SUFFIX.search(p.name)}
    hinted = next(
        (p for p, stem in stems.items() if hint in (p.name, stem, stem.removeprefix("v"))), None
    )
    numbers = {p: int(m[1]) for p, stem in stems.items() if (m := _NUMBERED.fullmatch(stem))}
    if hinted and hinted not in numbers:
        return hinted
    newest_first = sorted(numbers, key=numbers.__getitem__, reverse=True)
    owners = dict(_owners([hinted, *newest_first] if hinted else newest_first))
    if len({owner.table for owner in owners.values()}) > 1:
        last_written = max(owners.values(), key=lambda owner: owner.updated)
        if hinted not in owners or owners[hinted].table != last_written.table:
            raise _undecided(
                folder, {owners[path].table: path for path in reversed(owners)}.values()
            )
        newest_first = [
            path
            for path in newest_first
            if owners.get(path, last_written).table == last_written.table
        ]
    rivals = [path for path in newest_first if numbers[path] == numbers[newest_first[0]]]
    if hinted and hinted in rivals:
        return hinted
    if len(rivals) != 1:
        raise _undecided(folder, rivals or stems)
    return rivals[0]


def _owners(files: Iterable[Path]) -> Iterator[tuple[Path, _Owner]]:
    """Yield each file's owner. Few are read, since each lists the last hundred before it."""
    known: dict[str, _Owner] = {}
    for file in files:
        if file.name not in known:
            try:
                metadata = json.loads(metadata_text(file))
            except (FileNotFoundError, EOFError, ValueError):
                continue  # cleaned up or half written; if it is the current one, reading it fails
            owner = _Owner(metadata.get("table-uuid"), metadata["last-updated-ms"])
            earlier = (entry["metadata-file"] for entry in metadata.get("metadata-log") or ())
            for name in (file.name, *(location.rpartition("/")[2] for location in earlier)):
                known.setdefault(name, owner)
        yield file, known[file.name]


def _undecided(folder: Path, rivals: Iterable[Path]) -> InputError:
    return InputError(
        f"{address(folder.parent)}: only its catalog knows which version of this Iceberg table is "
        f"current ({listed((path.name for path in rivals), 3)}). Name that metadata file."
    )
