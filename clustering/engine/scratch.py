"""Scratch folders. Each is locked while its process lives, so those of the dead can be removed."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from filelock import BaseFileLock, FileLock, Timeout

from clustering.errors import InputError
from clustering.storage import is_full, is_url

_PREFIX, _LOCK = "clustering-scratch-", "in-use.lock"


class Scratch:
    """A new locked folder at `path`. On a full disk it may not exist, and writes to it fail."""

    def __init__(self, parent: str | None) -> None:
        if parent and is_url(parent):
            raise InputError(f"{parent}: the scratch folder must be local. Name another --scratch.")
        folder = Path(parent or tempfile.gettempdir())
        _remove_abandoned(folder)
        try:
            while not self._claim(folder / (_PREFIX + uuid4().hex)):
                pass
        except OSError as error:
            if not is_full(error):
                raise InputError(f"{folder}: {error.strerror}. Name another --scratch.") from error

    def remove(self) -> None:
        _remove(self.path, self._lock)

    def _claim(self, path: Path) -> bool:
        """Make and lock `path`. Return False if another process took it for abandoned first."""
        self.path, self._lock = path, FileLock(path / _LOCK, thread_local=False, blocking=False)
        path.mkdir(0o700, parents=True)
        try:
            self._lock.acquire()
        except Timeout:
            return False
        return (path / _LOCK).exists()


def _remove_abandoned(parent: Path) -> None:
    for file in parent.glob(f"{_PREFIX}{'[0-9a-f]' * 32}/{_LOCK}"):
        with suppress(OSError), FileLock(file, blocking=False) as lock:  # Timeout, if it is held
            _remove(file.parent, lock)


def _remove(folder: Path, lock: BaseFileLock) -> None:
    """Remove `folder`, its lock last, so that a removal that is cut short is finished later."""
    with suppress(OSError):
        for file in folder.iterdir() if not folder.is_symlink() else ():
            if file.name != _LOCK:
                file.unlink()
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()
    with suppress(OSError):  # Windows deletes the lock's file only on release
        folder.rmdir()
