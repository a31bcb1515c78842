"""Scratch folders. Each is locked while its process lives, so those of the dead can be removed."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

from clustering.errors import InputError
from clustering.storage import is_full, is_url

_PREFIX, _LOCK = "clustering-scratch-", "in-use.lock"


class Scratch:
    """On a full disk `path` may not exist. Its users expect writes to fail in any case."""

    def __init__(self, parent: str | None) -> None:
        if parent and is_url(parent):
            raise InputError(f"{parent}: the scratch folder must be local. Name another --scratch.")
        self.path = Path(parent or tempfile.gettempdir(), _PREFIX + uuid4().hex)
        _remove_abandoned(self.path.parent)
        # The lock gets its name only once it is held, so that nobody takes this folder for dead.
        self._lock = FileLock(self.path / "new.lock", thread_local=False)
        try:
            self.path.mkdir(0o700, parents=True)
            self._lock.acquire()
            Path(self._lock.lock_file).rename(self.path / _LOCK)
        except OSError as error:
            if not is_full(error):
                raise InputError(
                    f"{self.path.parent}: {error.strerror}. Name another --scratch."
                ) from error

    def remove(self) -> None:
        _remove(self.path)
        self._lock.release()


def _remove_abandoned(parent: Path) -> None:
    for lock in parent.glob(f"{_PREFIX}{'[0-9a-f]' * 32}/{_LOCK}"):
        with suppress(OSError), FileLock(lock, blocking=False):  # a held lock raises TimeoutError
            _remove(lock.parent)


def _remove(folder: Path) -> None:
    """The lock goes last, so that a removal that is cut short is finished later."""
    with suppress(OSError):
        for file in folder.iterdir() if not folder.is_symlink() else ():
            if file.name != _LOCK:
                file.unlink()
    shutil.rmtree(folder, ignore_errors=True)
