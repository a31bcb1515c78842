"""Stored JSON: strict, and marked with the version of its format."""

import json
from pathlib import Path
from typing import Any

from clustering.errors import InputError
from clustering.storage import address, plain_fault

FORMAT = 2


class Damaged(InputError):
    """A stored file was read, and is not what this package writes."""


class TooNew(InputError):
    """A stored file has a later format than this version reads."""


def document_bytes(document: dict[str, Any]) -> bytes:
    text = json.dumps({"format": FORMAT, **document}, indent=2, allow_nan=False, ensure_ascii=False)
    return f"{text}\n".encode()


def write_document(path: Path, document: dict[str, Any]) -> None:
    path.write_bytes(document_bytes(document))


def read_document(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        if isinstance(fault := plain_fault(error), ConnectionError):
            raise fault from error
        raise InputError(
            f"{address(path)}: {error.strerror or 'cannot be read'}. Check the path."
        ) from error
    try:
        document: dict[str, Any] = json.loads(content)
        newer = document["format"] > FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path) from error
    if newer:
        raise TooNew(
            f"{path}: this file has format {document['format']}, and this version reads up to "
            f"{FORMAT}. Upgrade clustering-flows."
        )
    return document


def damaged(path: Path) -> Damaged:
    return Damaged(
        f"{address(path)}: this file is damaged, or was not written by clustering-flows. "
        "Name an intact model.json, run or output folder."
    )
