"""names.json, in which an output folder keeps the names given to its segments."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock

from clustering.results.descriptions.given_names import GivenNames
from clustering.results.output.pointer import run_around
from clustering.results.stored.documents import Damaged, document_bytes, read_document
from clustering.storage import address, is_file, is_url, replace_file, unless_changed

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


def update_names(out: Path, change: Callable[[GivenNames], GivenNames]) -> GivenNames:
    """Store and return what `change` makes of the names, and lose none that others give meanwhile.

    A local folder is locked. On a store, a write that another has come before is refused, and
    `change` is called again.
    """
    file: Any = out / "names.json"
    if not is_url(str(out)):
        with FileLock(out / ".names.lock"):
            names = change(read_names(out))
            replace_file(file, document_bytes({"names": names}))
        return names
    while True:  # each refusal means that another writer has finished
        condition = unless_changed(file)  # before reading, so that it vouches for what is read
        names = change(read_names(out))
        try:
            file.fs.pipe_file(file.path, document_bytes({"names": names}), **condition)
        except OSError:
            if unless_changed(file) == condition:
                raise
        else:
            return names


def names_for(place: Path) -> GivenNames:
    """Return the names of `place` if it is an output folder, or of the one whose run it is in."""
    if is_file(place / "latest.json"):
        return read_names(place)
    try:
        return read_names(run.parent.parent) if (run := run_around(place)) else {}
    except PermissionError:  # a job that names one run needs no rights beyond it
        log.info("names given since %s was published may not be read", address(place))
        return {}
