"""The output folder. A run is written under a hidden name, renamed, and pointed to last."""

import os
import secrets
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from clustering.errors import InputError
from clustering.results.documents import damaged, read_document, write_document
from clustering.storage import is_url, reaching


class Draft:
    """A run that nobody can see yet."""

    def __init__(self, out: Path, kind: str) -> None:
        self.out, self.kind, self._local = out, kind, not is_url(str(out))
        with reaching(out):
            self._check_usable()
        name = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}-{secrets.token_hex(2)}"
        self.published = out / "runs" / name
        # An object store cannot rename. There a run lies in its place, and counts once pointed to.
        self.path = out / "runs" / f".{name}" if self._local else self.published
        self._new_folders = [
            folder for folder in self.path.parents if self._local and not folder.exists()
        ]
        self._begun = False

    def file(self, *parts: str) -> Path:
        self._begun, path = True, self.path.joinpath(*parts)
        if self._local:
            path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def publish(self) -> Path:
        run = f"runs/{self.published.name}"
        if self._local:
            self._move_into_place(run)
        else:
            write_document(self.out / "latest.json", {"run": run})
        self._begun = False
        return self.published

    def discard(self) -> None:
        """Remove whatever was written and not published."""
        if self._begun:
            with suppress(OSError):
                if self._local:
                    shutil.rmtree(self.path)
                else:
                    self.path.rmdir(recursive=True)  # type: ignore[call-arg]
            for folder in self._new_folders:
                with suppress(OSError):
                    folder.rmdir()

    def _move_into_place(self, run: str) -> None:
        # The pointer must not reach the disk before what it points to.
        for path in [*self.path.rglob("*"), self.path]:
            _flush(path)
        self.path.rename(self.published)
        _flush(self.published.parent)

        pending = self.out / self.path.name
        with suppress(OSError):  # a convenience, which some file systems cannot offer
            pending.symlink_to(run, target_is_directory=True)
            pending.replace(self.out / "latest")
        pending.unlink(missing_ok=True)
        write_document(pending, {"run": run})
        _flush(pending)
        pending.replace(self.out / "latest.json")

    def _check_usable(self) -> None:
        out = self.out
        if self._local:
            nearest = next(
                path for path in (out / "runs", out, *out.parents) if os.path.lexists(path)
            )
            usable = nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
        else:
            nearest = (out, *out.parents)[-1]
            usable = nearest.exists()
        if not usable:
            raise InputError(
                f"{nearest}: this is no folder that can be written to. Name another --out."
            )
        latest = latest_run(out)
        if (
            latest
            and (latest / "metrics.json").is_file()
            and (held := read_document(latest / "metrics.json").get("kind")) != self.kind
        ):
            raise InputError(
                f"{out}: this folder holds {held} runs, and cannot hold {self.kind} runs too. "
                "Name another --out."
            )


def latest_run(out: Path) -> Path | None:
    pointer = out / "latest.json"
    if not pointer.is_file():
        return None
    run = read_document(pointer).get("run")
    if not isinstance(run, str):
        raise damaged(pointer)
    return out / run


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
