"""The output folder. A run is written under a hidden name, renamed, and pointed to last.

A run's folder in .work marks it as unpublished: whatever is marked may be removed once its writer
is gone, and nothing else. Locally a lock shows that, and on an object store, age.
"""

import logging
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from clustering.errors import InputError
from clustering.results.documents import read_document
from clustering.results.pointer import latest_run, link_latest, move_pointer
from clustering.storage import entries, flush, is_url, make_folder, reaching, remove_folder

log = logging.getLogger(__name__)

RUN_NAME = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{4}")
_ABANDONED_AFTER = timedelta(days=2)


class Draft(ExitStack):
    """A run that nobody can see yet. Leaving it removes all that was not published."""

    def __init__(self, out: Path, kind: str) -> None:
        super().__init__()
        self.out, self.kind, self._local = out, kind, not is_url(str(out))

    def __enter__(self) -> Self:
        try:
            with reaching(self.out):
                self._begin()
        except BaseException:
            self.close()
            raise
        return self

    def _begin(self) -> None:
        out = self.out
        check_usable(out, self.kind)
        if self._local:
            self.enter_context(_locked(out))
        self.latest = check_usable(out, self.kind)
        if self.latest:  # its writer may have died just after moving the pointer
            remove_folder(self._work(self.latest.name))
            if self._local:
                link_latest(out, self.latest)
        oldest = _stamp(datetime.now(UTC) - _ABANDONED_AFTER)
        for work in entries(out / ".work"):
            if RUN_NAME.fullmatch(work.name) and (self._local or work.name < oldest):
                self.remove_run(work.name)

        name = f"{_stamp(datetime.now(UTC))}-{secrets.token_hex(2)}"
        self.published, self.work = out / "runs" / name, self._work(name)
        # An object store cannot rename. There a run lies in its place, and counts once pointed to.
        self.path = out / "runs" / f".{name}" if self._local else self.published
        self.callback(self._discard)
        self.marker = self._mark(name)

    def folder(self, *parts: str) -> Path:
        make_folder(folder := self.path.joinpath(*parts))
        return folder

    def file(self, *parts: str) -> Path:
        return self.folder(*parts[:-1]) / parts[-1]

    def checkpoint(self, key: str) -> Path:
        """A folder that outlasts this attempt, until any run is published."""
        return self._work("checkpoints") / key

    def publish(self) -> Path:
        if self._local:
            # The pointer must not reach the disk before what it points to.
            for path in [*self.path.rglob("*"), self.path]:
                flush(path)
            self.path.rename(self.published)
            flush(self.published.parent)
        move_pointer(self.out, self.latest, self.published)
        self.drop_checkpoints()
        return self.published

    def drop_checkpoints(self) -> None:
        with suppress(OSError):
            remove_folder(self._work("checkpoints"))

    def remove_run(self, name: str) -> None:
        """It is marked first, so that a removal that is cut short is finished later."""
        with suppress(OSError):  # on a full disk, this is how room is made
            self._mark(name)
        for folder in (self.out / "runs" / name, self.out / "runs" / f".{name}", self._work(name)):
            remove_folder(folder)

    def _work(self, name: str) -> Path:
        return self.out / ".work" / name

    def _mark(self, name: str) -> Path:
        make_folder(self._work(name))
        marker = self._work(name) / "unpublished"
        marker.write_bytes(b"")
        return marker

    def _discard(self) -> None:
        with suppress(Exception):  # what cannot be removed now is marked, for the next run
            if latest_run(self.out) == self.published:
                remove_folder(self.work)
            elif self.work.exists():  # else a later run has found this one published
                self.remove_run(self.published.name)


def check_usable(out: Path, kind: str) -> Path | None:
    """Returns the latest run."""
    if is_url(str(out)):
        nearest = (out, *out.parents)[-1]
        usable = nearest.exists()
    else:
        nearest = next(path for path in (out / "runs", out, *out.parents) if os.path.lexists(path))
        usable = nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
    if not usable:
        raise InputError(
            f"{nearest}: this is no folder that can be written to. Name another --out."
        )
    latest = latest_run(out)
    if (
        latest
        and (latest / "metrics.json").is_file()
        and (held := read_document(latest / "metrics.json").get("kind")) != kind
    ):
        raise InputError(
            f"{out}: this folder holds {held} runs, and cannot hold {kind} runs too. "
            "Name another --out."
        )
    return latest


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """The system frees the lock of a process that dies. Leaves no empty folder behind."""
    new = [folder for folder in (out, *out.parents) if not folder.exists()]
    lock, told = FileLock(out / ".lock", blocking=False, thread_local=False), False
    while not lock.is_locked:
        try:
            out.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except (Timeout, FileNotFoundError):
            if not told:
                log.info("waiting for another run that is writing to %s", out)
            told = True
            time.sleep(0.2)
    try:
        yield
    finally:
        for folder in (out / ".work", out / "runs"):
            with suppress(OSError):
                folder.rmdir()
        with suppress(OSError):
            Path(lock.lock_file).unlink()
            for folder in new:
                folder.rmdir()
        lock.release()


def _stamp(moment: datetime) -> str:
    return f"{moment:%Y%m%dT%H%M%S%fZ}"
