"""Local paths and fsspec URLs behind one interface, pathlib's."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from clustering.errors import InputError, Unreachable

_STORE_LIBRARIES = ("aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "urllib3")


def is_url(text: str) -> bool:
    return "://" in text


def holds_credentials(text: str) -> bool:
    # Azure's container@account is a place. Any other name before an @ may be a token.
    user = r"(?<!abfs)(?<!abfss)(?<!wasbs)://[^/]*@|://[^/]*:.*@"
    return is_url(text) and bool(re.search(rf"{user}|\?.*=", text))


def locate(text: str) -> Path:
    """A URL gives a `UPath`, which has the methods of a `Path`."""
    if not is_url(text):
        return Path(text)
    if text.startswith("file://"):
        return Path(text.removeprefix("file://"))
    from upath import UPath

    with reaching(text):
        # A process that lives on must see the files that have arrived since its last run.
        return cast(Path, UPath(text, use_listings_cache=False))


@contextmanager
def reaching(place: object) -> Iterator[None]:
    """Around the first use of a `place`: each store's library fails in exceptions of its own."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or not is_url(str(place)):
            raise
        remedy = (
            "Install the package for this store; for S3, the extra clustering-flows[s3]."
            if isinstance(error, ImportError)
            else "Check the URL, and the credentials in the environment."
        )
        lasting = (ImportError, ValueError, PermissionError, FileNotFoundError)
        kind = InputError if isinstance(error, lasting) else Unreachable
        raise kind(f"{place}: cannot be reached ({error}). {remedy}") from error


def is_storage_fault(error: Exception) -> bool:
    return type(error).__module__.partition(".")[0] in _STORE_LIBRARIES


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def entries(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []


def make_folder(folder: Path) -> None:
    if not is_url(str(folder)):  # an object store has none
        folder.mkdir(parents=True, exist_ok=True)


def remove_folder(folder: Path) -> None:
    with suppress(FileNotFoundError):
        if not is_url(str(folder)):
            shutil.rmtree(folder)
        elif folder.exists():
            folder.rmdir(recursive=True)  # type: ignore[call-arg]


@contextmanager
def replacing(path: Path, pending: Path) -> Iterator[BinaryIO]:
    """A file that appears at `path` whole or not at all. A local one grows at `pending`."""
    local = not is_url(str(path))
    with (pending if local else path).open("wb") as file:
        yield file
    if local:
        pending.replace(path)


def replace_file(path: Path, content: bytes) -> None:
    """In one step that outlasts a crash. Only one process may write to `path`."""
    make_folder(path.parent)
    pending = path.with_name(f".{path.name}")
    with replacing(path, pending) as file:
        file.write(content)
        if not is_url(str(path)):
            file.flush()
            os.fsync(file.fileno())


def flush(path: Path) -> None:
    """Wait until a local file or folder is on its disk."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
