"""Tells whether files have changed, without reading them."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from clustering.inputs.frames import FrameCopy
from clustering.inputs.lakes.snapshot import Snapshot
from clustering.storage import address

Input: TypeAlias = Path | Snapshot | FrameCopy
Stamps: TypeAlias = Mapping[Input, str]

# Stores that tag a content are asked for the tag, and the others for times. A copy can keep a
# file's mtime, but not the time of its last change of status, which fsspec calls `created`.
_SIGNS = (("ETag",), ("etag",), ("mtime", "created", "last_modified", "LastModified", "updated"))
_OTHER_MTIMES = ("Last-Modified", "modify", "modificationTime")  # of HTTP, FTP and WebHDFS


def stamp_of(info: Mapping[str, Any]) -> str:
    """Return a text that changes when the file does, from fsspec's `info` on it."""
    info = {"mtime": next(filter(None, map(info.get, _OTHER_MTIMES)), None), **info}
    signs = ([info[key] for key in keys if info.get(key)] for keys in _SIGNS)
    return repr([info["size"], *next(filter(None, signs), [])])


def input_digest(files: Stamps) -> str:
    """Return a text that changes when any of the `files` does, or their set."""
    return digest([[address(file), stamp] for file, stamp in files.items()])


def digest(*values: Any) -> str:
    """Return a short hash of `values` that JSON can hold."""
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]
