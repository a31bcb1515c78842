"""The output folder. A run is written under a hidden name, renamed, and pointed to unless held.

A run has a folder in .work while it is written or removed. That folder can outlast publishing, so
it only says where to look: a run is removed if it is shown never to have been published, or if
retention covers it. That its writer is gone is shown locally by a lock, and on a store by age.
"""

import logging
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from clustering.errors import InputError
from clustering.results.output.pointer import (
    Overtaken,
    Period,
    Pointer,
    link_latest,
    read_pointer,
    update_pointer,
)
from clustering.results.output.retention import (
    expired_runs,
    finished_run,
    published_runs,
    work_folders,
)
from clustering.results.stored.documents import read_document
from clustering.storage import (
    address,
    describe,
    flush,
    is_file,
    is_folder,
    is_http,
    is_url,
    make_folder,
    reaching,
    reason,
    remove_file,
    remove_folder,
    replace_file,
)

log = logging.getLogger(__name__)

_ABANDONED_AFTER = timedelta(days=2)


class Draft(ExitStack):
    """A run that nobody can see yet. Leaving it removes all that was not published."""

    def __init__(self, out: Path, kind: str) -> None:
        super().__init__()
        self.out, self.kind, self._local = out, kind, not is_url(str(out))
        self._maybe_published = self._published = self._held = False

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
        self.enter_context(locked(out))
        self.pointer = check_usable(out, self.kind)
        self.latest = out / "runs" / self.pointer.live if self.pointer.live else None
        if self.latest and self._local:
            link_latest(out, self.pointer.live)
        with _tidying("What earlier runs left behind"):
            self._sweep()

        name = f"{_stamp(datetime.now(UTC))}-{secrets.token_hex(2)}"
        self.published, self.work = out / "runs" / name, self._work(name)
        # An object store cannot rename. There a run lies in its place, and counts once pointed to.
        self.path = out / "runs" / f".{name}" if self._local else self.published
        self.push(self._discard)
        self.marker = self._mark(name)

    def folder(self, *parts: str) -> Path:
        make_folder(folder := self.path.joinpath(*parts))
        return folder

    def file(self, *parts: str) -> Path:
        return self.folder(*parts[:-1]) / parts[-1]

    def checkpoint(self, key: str) -> Path:
        """Return a folder for checkpoints, which lasts until any run is published."""
        return self.out / ".work" / "checkpoints" / key

    def publish(self, report: bytes, live: bool) -> Path:
        """Finish the run with its `report`. Make it the `live` one, or else leave it held."""
        self._maybe_published = not live  # on a store, a held run counts once this file is there
        replace_file(self.file("report.html"), report)
        if self._local:
            # The pointer must not reach the disk before what it points to.
            for path in [*self.path.rglob("*"), self.path]:
                flush(path)
            self.path.rename(self.published)
            flush(self.published.parent)
        if live:
            self._maybe_published = True
            update_pointer(self.out, self._made_live)
        self._published, self._held = True, not live
        self.drop_checkpoints()
        return self.published

    def _made_live(self, pointer: Pointer) -> Pointer:
        if pointer.periods(self.published.name):
            return pointer
        if pointer.history != self.pointer.history:
            self._maybe_published = False
            raise Overtaken(
                f"{address(self.out)}: other runs keep being published here first. Run the job "
                "again."
            )
        return pointer.moved_to(Period(self.published.name))

    def drop_checkpoints(self) -> None:
        with _tidying("The checkpoints"):
            remove_folder(self.out / ".work" / "checkpoints")

    def remove_old_runs(self, retain: int, spare: str | None) -> None:
        """Remove the runs that retention does not keep, except one that holds the path `spare`."""

        def spared(name: str) -> bool:
            return name == self.published.name or f"/runs/{name}/" in f"{spare}/"

        def with_expired(pointer: Pointer) -> Pointer:
            names = expired_runs(self.out, pointer, retain, self._held, self._may_be_running)
            expired = tuple(name for name in names if name in pointer.expired or not spared(name))
            return replace(pointer, expired=expired)

        with _tidying("Old runs"):
            if self._local:
                pointer = with_expired(read_pointer(self.out))
            else:  # with no lock, this write is what keeps a run from being promoted as it goes
                pointer = update_pointer(self.out, lambda p: with_expired(p) if p.live else p)
            for name in pointer.expired:
                self._remove_run(name)

    def _may_be_running(self, name: str) -> bool:
        return not self._local and name >= _stamp(datetime.now(UTC) - _ABANDONED_AFTER)

    def _sweep(self) -> None:
        """Clear up after the writers that are gone."""
        left = {}
        for work, name in work_folders(self.out).items():
            if name == self.pointer.live:  # its writer may have died just after publishing
                remove_folder(work)
            elif not self._may_be_running(name):
                left[work] = name
        published = {run.path.name for run in published_runs(self.out)} if left else set()
        for work, name in left.items():
            if name in published:
                remove_folder(work)
            elif self._was_never_published(name):
                self._remove_run(name)
                remove_folder(work)

    def _was_never_published(self, name: str) -> bool:
        """Tell whether a run whose writer is gone was surely never published, or half removed."""
        if name == (pointer := read_pointer(self.out)).live:
            return False
        if not (run := finished_run(self.out / "runs" / name)):
            return True
        # Under the lock, a pointer that has not moved since the run began never named it.
        unmoved = run.metrics.get("follows") == pointer.live and not pointer.periods(name)
        return self._local and unmoved

    def _remove_run(self, name: str) -> None:
        """Mark the run and remove its metrics first, so that a later run can finish the job."""
        with suppress(OSError):  # on a full disk, this is how room is made
            self._mark(name)
        runs = self.out / "runs"
        remove_file(runs / name / "metrics.json")
        for folder in (runs / name, runs / f".{name}", self._work(name)):
            remove_folder(folder)

    def _work(self, name: str) -> Path:
        # Version 0.1.0 deletes the run of any .work/<name>, also one that is published or held.
        return self.out / ".work" / f"{name}.draft"

    def _mark(self, name: str) -> Path:
        make_folder(self._work(name))
        marker = self._work(name) / "unpublished"
        marker.write_bytes(b"")
        return marker

    def _discard(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        name = self.published.name
        with _tidying("This run's working files"):
            if self._published:
                remove_folder(self.work)
            elif not self._maybe_published or (self._local and self._was_never_published(name)):
                self._remove_run(name)
                if not (self._local or isinstance(error, InputError | Overtaken | None)):
                    self._mark(name)  # a write that timed out may yet arrive, and look like a run


@contextmanager
def _tidying(what: str) -> Iterator[None]:
    """Turn a failed removal into a warning, so it neither fails the run nor hides a fault."""
    try:
        yield
    except Exception as error:
        log.warning(
            "%s could not be removed (%s). Check the rights to delete.", what, reason(error)
        )


def check_writable(out: Path) -> None:
    nearest, usable = out, not is_http(out)
    if not is_url(str(out)):
        nearest = next(path for path in (out / "runs", out, *out.parents) if os.path.lexists(path))
        usable = os.access(nearest, os.W_OK | os.X_OK) and is_folder(nearest)
    if not usable:
        raise InputError(
            f"{nearest}: this is no folder that can be written to. Name another --out."
        )


def check_usable(out: Path, kind: str) -> Pointer:
    """Raise InputError unless `out` can take runs of this `kind`. Return its pointer."""
    check_writable(out)
    pointer = read_pointer(out)
    if (
        pointer.live
        and is_file(metrics := out / "runs" / pointer.live / "metrics.json")
        and (found := read_document(metrics).get("kind")) != kind
    ):
        raise InputError(
            f"{address(out)}: this folder holds {found} runs, and cannot hold {kind} runs too. "
            "Name another --out."
        )
    return pointer


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold the lock of a local `out`, which the system frees if we die. Leave no empty folder."""
    if is_url(str(out)):
        yield
        return
    new = [folder for folder in (out, *out.parents) if not describe(folder)]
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
