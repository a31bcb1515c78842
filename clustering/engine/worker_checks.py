"""Checks that a cluster's processes have this code, and see the same data and output folder."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clustering.errors import InputError
from clustering.version import build

_MOST_FILES, _TAIL_BYTES = 16, 2**14


@dataclass(frozen=True)
class WorkerChecks:
    """What the scheduler and each worker must pass before they get work."""

    files: Sequence[Path]
    out: Path
    marker: Path  # a file that only this run's view of `out` has

    def check_scheduler(self, client: Any) -> None:
        _check_build("The scheduler", client.run_on_scheduler(_build_probe()))

    def check_workers(self, client: Any, workers: list[str]) -> None:
        """Raise InputError if a worker fails a check. One that is lost meanwhile is skipped."""

        def ask(question: Callable[..., Any], *args: Any) -> Any:
            return client.run(question, *args, workers=workers, on_error="ignore").items()

        for worker, found in ask(_build_probe()):
            _check_build(f"Worker {worker}", found)
        files = self.files[:: -(-len(self.files) // _MOST_FILES)]
        ours = _tails(files)
        for worker, theirs in ask(_tails, files):
            for file, own, their in zip(files, ours, theirs, strict=True):
                if own != their:
                    raise InputError(
                        f"Worker {worker} does not see the same data at {file}. Put the data on "
                        "storage that all workers share, and give them its credentials."
                    )
        for worker, shares in ask(_can_write_beside, self.marker):
            if not shares:
                raise InputError(
                    f"Worker {worker} cannot write to the same output folder, {self.out}. Name an "
                    "--out on storage that all workers share, and give them its credentials."
                )


def _build_probe() -> Callable[[], str | None]:
    # A local function travels whole, so it also runs where this package is absent or different.
    def probe() -> str | None:
        try:
            from clustering.version import build
        except ImportError:
            return None
        return build()

    return probe


def _check_build(who: str, found: str | None) -> None:
    if found != build():
        has = f"version {found}" if found else "no version"
        raise InputError(
            f"{who} has {has} of clustering-flows, and this job has {build()}. "
            "Install the same version there, and restart it."
        )


def _tails(files: Sequence[Path]) -> list[tuple[int, bytes] | None]:
    """Return each file's size and a digest of its end, where Parquet describes its contents."""

    def tail(path: Path) -> tuple[int, bytes] | None:
        try:
            with path.open("rb") as file:
                size = file.seek(0, 2)
                file.seek(max(size - _TAIL_BYTES, 0))
                return size, hashlib.sha256(file.read()).digest()
        except Exception:  # each store's library has its own
            return None

    return [tail(path) for path in files]


def _can_write_beside(marker: Path) -> bool:
    try:
        marker.with_name("worker").write_bytes(marker.read_bytes())
    except Exception:
        return False
    return True
