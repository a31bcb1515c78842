"""latest.json, which names an output folder's live run, and records which was live when.

Replacing this file is the one step by which a run goes live, whether it is new or promoted.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from clustering.results.stored.documents import damaged, document_bytes, read_document
from clustering.storage import (
    address,
    is_file,
    is_url,
    reaching,
    reason,
    replace_file,
    unless_changed,
)

_MOST_PERIODS = 1000  # beside promotions. Every job reads the file, so it stays near 150 kB


class Overtaken(ConnectionError):
    """Another run went live first, so this one's ids may cross with its ids."""


@dataclass(frozen=True)
class Period:
    """A time during which one run was live."""

    run: str
    since: str | None = None  # unknown if an earlier version made it live
    until: str | None = None
    promoted: bool = False
    next_id: int = 0  # if promoted, the lowest cluster id above all that live runs had given out


@dataclass(frozen=True)
class Pointer:
    """What latest.json holds. A folder without that file has an empty history."""

    history: tuple[Period, ...] = ()  # the last is the live run's
    expired: tuple[str, ...] = ()  # the runs that retention may be removing from a store

    @property
    def live(self) -> str:
        """The live run's id, or "" if there is none."""
        return self.history[-1].run if self.history else ""

    def periods(self, run: str) -> list[Period]:
        return [period for period in self.history if period.run == run]

    def rank(self, run: str) -> tuple[int, str]:
        """Return a key that orders runs by when they last went live."""
        return max((i for i, p in enumerate(self.history) if p.run == run), default=-1), run

    def moved_to(self, period: Period) -> Self:
        """Return the pointer with the present period ended, and this one begun."""
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        older, recent = self.history[:-_MOST_PERIODS], self.history[-_MOST_PERIODS:]
        kept = [*(p for p in older if p.promoted), *recent]
        ended = (*kept[:-1], *(replace(p, until=now) for p in kept[-1:]))
        return replace(self, history=(*ended, replace(period, since=now)))


def read_pointer(out: Path) -> Pointer:
    if not is_file(file := out / "latest.json"):
        return Pointer()
    document = read_document(file)
    try:
        live = document["run"].removeprefix("runs/").rstrip("/")
        history = [Period(**period) for period in document.get("history", ())]
        expired = tuple(document.get("expired", ()))
    except (KeyError, AttributeError, TypeError) as error:
        raise damaged(file) from error
    if not history or history[-1].run != live:  # an earlier version wrote it, or a person
        history.append(Period(live))
    return Pointer(tuple(history), expired)


def _pointer_bytes(pointer: Pointer) -> bytes:
    history = [{key: value for key, value in asdict(p).items() if value} for p in pointer.history]
    expired = {"expired": pointer.expired} if pointer.expired else {}
    return document_bytes({"run": f"runs/{pointer.live}", "history": history, **expired})


def update_pointer(out: Path, change: Callable[[Pointer], Pointer]) -> Pointer:
    """Store and return what `change` makes of the pointer. Locally, hold the folder's lock.

    On a store, a write that another has come before is refused, and `change` is called again. So it
    is after a write whose answer was lost, and it must then leave the pointer as it is.
    """
    file: Any = out / "latest.json"
    if not is_url(str(out)):
        replace_file(file, _pointer_bytes(new := change(read_pointer(out))))
        link_latest(out, new.live)
        return new
    # The condition is read first, so that it vouches for the pointer that is read.
    condition, old = unless_changed(file), read_pointer(out)
    while (new := change(old)) != old:
        try:
            file.fs.pipe_file(file.path, _pointer_bytes(new), **condition)
            break
        except Exception as error:
            before = condition, old
            with suppress(Exception):
                condition, old = unless_changed(file), read_pointer(out)
            if (condition, old) != before:
                continue
            if isinstance(error, PermissionError):
                raise
            raise ConnectionError(  # the write may yet arrive
                f"{address(file)}: the write was not confirmed ({reason(error)}), so the run may "
                "not be published. Try again."
            ) from error
    return new


def latest_run(out: Path) -> Path | None:
    return out / "runs" / live if (live := read_pointer(out).live) else None


def run_at(place: Path) -> Path:
    """Return the latest run if `place` is an output folder, and otherwise `place` itself."""
    with reaching(place):
        return latest_run(place) or place


def run_around(place: Path) -> Path | None:
    """Return the run of an output folder that `place` is, or whose model it is."""
    return next((p for p in [place, *place.parents][:3] if p.parent.name == "runs"), None)


def link_latest(out: Path, run: str) -> None:
    link, pending = out / "latest", out / ".latest"
    with suppress(OSError):  # a convenience, which some file systems cannot offer
        if link.resolve() != (out / "runs" / run).resolve():
            pending.unlink(missing_ok=True)
            pending.symlink_to(f"runs/{run}", target_is_directory=True)
            pending.replace(link)
    pending.unlink(missing_ok=True)
