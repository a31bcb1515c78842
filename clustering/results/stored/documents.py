"""Stored JSON: strict, and marked with the version of its format."""

import json
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from clustering.arrays import Floats
from clustering.errors import InputError
from clustering.storage import address, plain_fault, writing

FORMAT = 3

_NUMBERS = TypeAdapter(list[float])
_ARRAY_ROW = re.compile(rb"\n    (\[-?\d+\.[-+.,e\d]+\])")  # as `document_pieces` writes one


class Damaged(InputError):
    """A stored file was read, and is not what this package writes."""


class TooNew(InputError):
    """A stored file has a later format than this version reads."""


def document_pieces(document: dict[str, Any]) -> Iterator[bytes]:
    """Yield the document as JSON. A value that is an array (k, d) takes one line for each row."""
    for place, (key, value) in enumerate({"format": FORMAT, **document}.items()):
        yield f"{',' if place else '{'}\n  {json.dumps(key)}: ".encode()
        if isinstance(value, np.ndarray):
            if not np.isfinite(value).all():
                raise ValueError(f"{key} holds a number that JSON does not have")
            for i, row in enumerate(value):  # json takes ten times as long
                yield (b",\n    " if i else b"[\n    ") + _NUMBERS.dump_json(row.tolist())
            yield b"\n  ]"
        else:
            text = json.dumps(
                value, indent=2, allow_nan=False, ensure_ascii=False, default=np.ndarray.tolist
            )
            yield text.replace("\n", "\n  ").encode()
    yield b"\n}\n"


def document_bytes(document: dict[str, Any]) -> bytes:
    return b"".join(document_pieces(document))


def write_document(path: Path, document: dict[str, Any]) -> None:
    with writing(path) as file:
        for piece in document_pieces(document):
            file.write(piece)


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
        document: dict[str, Any] = _parsed(content)
        newer = document["format"] > FORMAT
    except (ValueError, LookupError, TypeError) as error:
        raise damaged(path) from error
    if newer:
        raise TooNew(
            f"{path}: this file has format {document['format']}, and this version reads up to "
            f"{FORMAT}. Upgrade clustering-flows."
        )
    return document


def _parsed(content: bytes) -> Any:
    """Parse JSON, with the rows of arrays as NumPy's. Lists would take four times the memory."""
    rows: deque[Floats] = deque()

    def set_aside(row: re.Match[bytes]) -> bytes:
        rows.append(np.array(_NUMBERS.validate_json(row[1])))
        return b"NaN"  # which strict JSON has nowhere else

    return json.loads(_ARRAY_ROW.sub(set_aside, content), parse_constant=lambda _: rows.popleft())


def damaged(path: Path) -> Damaged:
    return Damaged(
        f"{address(path)}: this file is damaged, or was not written by clustering-flows. "
        "Name an intact model.json, run or output folder."
    )
