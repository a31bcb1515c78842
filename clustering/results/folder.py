"""The output folder. A run is written under a hidden name, renamed, and pointed to last."""

import os
import secrets
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from clustering.errors import InputError
from clustering.results.documents import damaged, read_document, write_document


class Draft:
    """A run that nobody can see yet."""

    def __init__(self, out: Path, kind: str) -> None:
        _check_usable(out, kind)
        name = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}-{secrets.token_hex(2)}"
        self.out, self.kind = out, kind
        self.path = out / "runs" / f".{name}"
        self.published = out / "runs" / name
        self._new_folders = [folder for folder in self.path.parents if not folder.exists()]

    def file(self, *parts: str) -> Path:
        path = self.path.joinpath(*parts)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def publish(self) -> Path:
        # The pointer must not reach the disk before what it points to.
        for path in [*self.path.rglob("*"), self.path]:
            _flush(path)
        self.path.rename(self.published)
        _flush(self.published.parent)

        run, pending = f"runs/{self.published.name}", self.out / self.path.name
        with suppress(OSError):  # a convenience, which some file systems cannot offer
            pending.symlink_to(run, target_is_directory=True)
            pending.replace(self.out / "latest")
        pending.unlink(missing_ok=True)
        write_document(pending, {"run": run})
        _flush(pending)
        pending.replace(self.out / "latest.json")
        return self.published

    def discard(self) -> None:
        """Remove whatever was written and not published."""
        shutil.rmtree(self.path, ignore_errors=True)
        for folder in self._new_folders:
            with suppress(OSError):
                folder.rmdir()


def latest_run(out: Path) -> Path | None:
    pointer = out / "latest.json"
    if not pointer.is_file():
        return None
    run = read_document(pointer).get("run")
    if not isinstance(run, str):
        raise damaged(pointer)
    return out / run


def _check_usable(out: Path, kind: str) -> None:
    nearest = next(path for path in (out / "runs", out, *out.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(
            f"{nearest}: this is no folder that can be written to. Name another --out."
        )
    latest = latest_run(out)
    if (
        latest
        and latest.is_dir()
        and (held := read_document(latest / "metrics.json")["kind"]) != kind
    ):
        raise InputError(
            f"{out}: this folder holds {held} runs, and cannot hold {kind} runs too. "
            "Name another --out."
        )


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
