"""names.json, in which an output folder keeps the names given to its segments."""

import logging
from pathlib import Path

from clustering.results.descriptions.given_names import GivenNames
from clustering.results.stored.documents import Damaged, document_bytes, read_document
from clustering.storage import address, is_file, replace_file

log = logging.getLogger(__name__)


def read_names(out: Path) -> GivenNames:
    if not is_file(file := out / "names.json"):
        return {}
    try:
        names = read_document(file).get("names")
    except Damaged:
        names = None
    if not isinstance(names, dict) or not all(isinstance(name, str) for name in names.values()):
        raise Damaged(
            f"{address(file)}: this file is damaged. Remove it, and give the names again."
        )
    return names


def write_names(out: Path, names: GivenNames) -> None:
    replace_file(out / "names.json", document_bytes({"names": names}))


def names_for(place: Path) -> GivenNames:
    """Return the names of `place` if it is an output folder, or of the one whose run it is in."""
    if is_file(place / "latest.json"):
        return read_names(place)
    runs = next((folder for folder in list(place.parents)[:3] if folder.name == "runs"), None)
    try:
        return read_names(runs.parent) if runs else {}
    except PermissionError:  # a job that names one run needs no rights beyond it
        log.info("names given since %s was published may not be read", address(place))
        return {}
