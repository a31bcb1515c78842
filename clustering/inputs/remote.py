"""Opens a file at a URL so that a fault of its store is never taken for a fault of the file."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from clustering.storage import address, file_system, is_http, plain_fault, reason


@contextmanager
def open_remote(path: Path, **options: Any) -> Iterator[io.RawIOBase]:
    """Open a URL. A failed read raises ConnectionError, unless the file is absent or forbidden."""
    with ExitStack() as stack:
        try:
            file = _Watched(_seekable(path, options, stack))
        except Exception as error:
            raise _explained(path, error) from error
        try:
            yield file
        except Exception:
            if not file.fault:
                raise
        if file.fault:  # whatever a parser or decompressor has made of it
            raise _explained(path, file.fault) from file.fault


def _seekable(path: Path, options: dict[str, Any], stack: ExitStack) -> Any:
    system, name = file_system(path)
    if str(path).startswith("ftp://"):  # a connection serves one transfer at a time
        system = type(system)(**system.storage_options, skip_instance_cache=True)
        stack.callback(system.ftp.close)
    file = stack.enter_context(system.open(name, "rb", **options))
    if not is_http(path):
        return file
    with suppress(ValueError):  # the server sends only whole files
        if file.size:
            with system.open(name, "rb", size=file.size, cache_type="none") as probe:
                probe.seek(1)
                probe.read(1)
            return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with system.open(name, "rb", block_size=0) as whole:
        shutil.copyfileobj(whole, copy)
    copy.seek(0)
    return copy


def _explained(path: Path, error: Exception) -> Exception:
    fault = plain_fault(error)
    if isinstance(fault, FileNotFoundError | PermissionError | MemoryError):
        return type(fault)(*fault.args)
    return ConnectionError(f"{address(path)}: a read failed ({reason(fault)}). Run the job again.")


class _Watched(io.RawIOBase):
    """A file that remembers the error of a read."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.fault: Exception | None = None

    def read(self, size: int | None = -1, /) -> bytes:
        try:
            return bytes(self._file.read(-1 if size is None else size))
        except Exception as error:
            self.fault = error
            raise

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return int(self._file.seek(offset, whence))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
