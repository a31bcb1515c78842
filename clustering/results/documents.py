"""Stored JSON: strict, and marked with the version of its format."""

import json
from pathlib import Path
from typing import Any

from clustering.errors import InputError

FORMAT = 1


def document_bytes(document: dict[str, Any]) -> bytes:
    text = json.dumps({"format": FORMAT, **document}, indent=2, allow_nan=False, ensure_ascii=False)
    return f"{text}\n".encode()


def write_document(path: Path, document: dict[str, Any]) -> None:
    path.write_bytes(document_bytes(document))


def read_document(path: Path) -> dict[str, Any]:
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        newer = document["format"] > FORMAT
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"{path}: {error.strerror or 'cannot be read'}. Check the path."
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path) from error
    if newer:
        raise InputError(
            f"{path}: this file has format {document['format']}, and this version reads up to "
            f"{FORMAT}. Upgrade clustering-flows."
        )
    return document


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: this file is damaged, or was not written by clustering-flows. "
        "Name an intact model.json, run or output folder."
    )
