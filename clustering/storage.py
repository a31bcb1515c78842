"""Local paths and fsspec URLs behind one interface, pathlib's.

A URL's `exists`, `is_file`, `is_dir`, `iterdir` and `glob` take any fault for absence. Use
`describe`, `is_file` and `entries` from here, which raise when the store gives no answer.
Its `open` commits whatever was written before an exception, so write through `writing`.
"""

import errno
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, cast
from urllib.parse import unquote
from uuid import uuid4

from clustering.errors import InputError, Unreachable

Info: TypeAlias = dict[str, Any]  # fsspec's facts on a file or folder

_STORE_LIBRARIES = ("aiobotocore", "aiohttp", "azure", "botocore", "ftplib", "gcsfs", "urllib3")
# These cannot rename, and show a file only once its upload is complete.
_OBJECT_STORES = ("s3://", "s3a://", "gs://", "gcs://", "abfs://", "abfss://", "az://")


class AlreadyWritten(FileExistsError):
    """Another writer finished the same file first."""


def is_url(text: str) -> bool:
    return "://" in text


def is_http(path: Path) -> bool:
    return str(path).startswith(("http://", "https://"))


def holds_credentials(text: str) -> bool:
    # Azure's container@account is a place. Any other name before an @ may be a token.
    user = r"(?<!abfs)(?<!abfss)(?<!wasbs)://[^/]*@|://[^/]*:.*@"
    return is_url(text) and bool(re.search(rf"{user}|\?.*=", text))


def locate(text: str) -> Path:
    """A URL gives a `UPath`, which has the methods of a `Path`."""
    if not is_url(text):
        return Path(text)
    if text.startswith("file://"):
        written = re.sub(r"^file://(localhost(?=/))?", "", text)
        # A % may also belong to the name, as in Hive's city=New%20York.
        literal = os.path.lexists(written) and not os.path.lexists(unquote(written))
        return Path(written if literal else unquote(written))
    from upath import UPath

    with reaching(text), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "UPath .* not explicitly implemented")
        # A process that lives on must see the files that have arrived since its last run.
        return cast(Path, UPath(text, use_listings_cache=False))


def address(place: object) -> str:
    """The text that `locate` turns into this path. A `UPath`'s `str` omits a host or account."""
    options = getattr(place, "storage_options", {})
    scheme, _, rest = str(place).partition("://")
    if host := options.get("host"):
        host = f"[{host}]" if ":" in host else host
        port = f":{options['port']}" if options.get("port") else ""
        return f"{scheme}://{host}{port}/{rest.lstrip('/')}"
    if account := options.get("account_name"):
        container, _, key = rest.partition("/")
        return f"{scheme}://{container}@{account}.dfs.core.windows.net/{key}"
    return os.fspath(place) if isinstance(place, os.PathLike) else str(place)


def file_system(path: Path) -> tuple[Any, str]:
    """fsspec's file system for `path`, and the path's name in it."""
    if is_url(str(path)):
        remote: Any = path
        return remote.fs, remote.path
    import fsspec

    return fsspec.filesystem("file"), path.absolute().as_posix()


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
        fault = plain_fault(error)
        lasting = (ImportError, ValueError, PermissionError, FileNotFoundError)
        kind = InputError if isinstance(fault, lasting) else Unreachable
        raise kind(f"{address(place)}: cannot be reached ({reason(fault)}). {remedy}") from error


def plain_fault(error: Exception) -> Exception:
    """An HTTP or FTP fault as the built-in error that it means, and any other as it is.

    For those two, fsspec raises FileNotFoundError from every fault, a timeout included.
    """
    cause = error.__cause__ if isinstance(error, FileNotFoundError) else error
    library = type(cause).__module__.partition(".")[0]
    if library not in ("aiohttp", "ftplib") and not isinstance(cause, TimeoutError):
        return error
    status = str(cause)[:3] if library == "ftplib" else str(getattr(cause, "status", ""))
    if status in ("404", "410", "550"):
        return FileNotFoundError(reason(cause))
    if status in ("401", "403", "530"):
        return PermissionError(reason(cause))
    return ConnectionError(reason(cause))


def reason(error: object) -> str:
    return str(error) or type(error).__name__  # a timeout has no words


def is_storage_fault(error: Exception) -> bool:
    return type(error).__module__.partition(".")[0] in _STORE_LIBRARIES


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def describe(path: Path) -> Info | None:
    """The facts on a file or folder, or None if the store says that there is none."""
    system, name = file_system(path)
    try:
        info: Info = system.info(name)
    except (FileNotFoundError, NotADirectoryError) as error:
        if isinstance(fault := plain_fault(error), ConnectionError | PermissionError):
            raise fault from error
        return None
    except PermissionError:
        # S3 may refuse to say that a key is absent, where only a prefix may be listed.
        if not is_url(str(path)):
            raise
        if entries(path):
            return {"name": name, "size": 0, "type": "directory"}
        if path == path.parent or path.name in {other.name for other in entries(path.parent)}:
            raise
        return None
    if is_http(path) and info.get("url", name).endswith("/"):
        info["type"] = "directory"
    return info


def is_file(path: Path) -> bool:
    return (info := describe(path)) is not None and info["type"] == "file"


def is_folder(path: Path) -> bool:
    return (info := describe(path)) is not None and info["type"] == "directory"


def entries(folder: Path) -> dict[Path, Info]:
    """What lies directly in a folder. Nothing, if the store says that there is no such folder."""
    system, name = file_system(folder)
    try:
        infos = system.ls(name, detail=True)
    except (FileNotFoundError, NotADirectoryError) as error:
        if isinstance(fault := plain_fault(error), ConnectionError | PermissionError):
            raise fault from error
        return {}
    return {
        folder / own.rpartition("/")[2]: info
        for info in infos
        if (own := info["name"].rstrip("/")).strip("/") != name.strip("/")
    }


def make_folder(folder: Path) -> None:
    if not is_url(str(folder)):  # an object store has none
        folder.mkdir(parents=True, exist_ok=True)


def remove_file(path: Path) -> None:
    system, name = file_system(path)
    with suppress(FileNotFoundError, NotADirectoryError):
        system.rm_file(name)


def remove_folder(folder: Path) -> None:
    """Raises if any of it stays."""
    with suppress(FileNotFoundError):
        if not is_url(str(folder)):
            shutil.rmtree(folder)
        elif entries(folder):
            system, name = file_system(folder)
            system.rm(name, recursive=True)
            # S3 refuses a bulk removal key by key under status 200, which s3fs takes for success.
            if entries(folder):
                raise PermissionError(f"{address(folder)} may not be deleted")


@contextmanager
def writing(path: Path, pending: Path | None = None, replace: bool = True) -> Iterator[BinaryIO]:
    """A file that appears at `path` whole when the block ends, and not at all if that fails.

    Where files can be renamed, it grows at `pending`, by default under a hidden name beside `path`.
    Unless it may `replace` one, a file that is there by then stays, and AlreadyWritten is raised.
    """
    if str(path).startswith(_OBJECT_STORES):
        with _uploading(path, replace) as file:
            yield file
        return
    pending = pending or path.with_name(f".{uuid4().hex}")
    try:
        with pending.open("wb") as file:
            yield file
        _rename(pending, path, replace)
    except BaseException:
        with suppress(Exception):
            remove_file(pending)
        raise


@contextmanager
def _uploading(path: Path, replace: bool) -> Iterator[BinaryIO]:
    """fsspec commits a file whenever it is closed: also after an exception, and as garbage."""
    system, name = file_system(path)
    file = system.open(name, "wb" if replace else "xb")
    try:
        yield file
        try:
            file.close()
        except Exception as error:  # stores refuse a conditional write in different words
            if not replace and is_file(path):
                raise AlreadyWritten(address(path)) from error
            raise
    except BaseException:
        file.closed = True
        with suppress(Exception):
            file.discard()
        raise


def _rename(pending: Path, path: Path, replace: bool) -> None:
    local = not is_url(str(path))
    if local and not replace:
        with suppress(OSError):  # a link never replaces a file, but not every disk has links
            os.link(pending, path)
            return pending.unlink()
    if not replace and describe(path):
        raise AlreadyWritten(address(path))
    if local:
        pending.replace(path)
        return
    system, name = file_system(pending)
    system.mv(name, target := file_system(path)[1])
    if describe(pending):  # HDFS renames onto no file, and fsspec does not pass that on
        remove_file(path)
        system.mv(name, target)


def unless_changed(file: Path) -> dict[str, str]:
    """Return the arguments with which a store refuses a write, if the `file` changes first."""
    if (info := describe(file)) is None:
        return {"mode": "create"}
    return {"IfMatch": info["ETag"]} if "ETag" in info else {}


def replace_file(path: Path, content: bytes | Iterator[bytes]) -> None:
    """In one step that outlasts a crash. Only one process may write to `path`."""
    make_folder(path.parent)
    # Under a fixed name, what a crash leaves behind goes with the next write.
    with writing(path, path.with_name(f".{path.name}")) as file:
        for piece in [content] if isinstance(content, bytes) else content:
            file.write(piece)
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
