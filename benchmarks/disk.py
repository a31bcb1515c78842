"""A table beyond memory with no help from the file cache, beside the speed of the disk."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks.markdown import ratio, row, table
from benchmarks.measuring import Command, Size, timed, watched
from benchmarks.tables import stored_blobs
from clustering import Job, run
from clustering.engine.workers import Workers


def disk(size: Size) -> None:
    """The bound is the disk's time for the bytes read, or the time in memory if that is longer."""
    if not hasattr(os, "posix_fadvise"):
        print("\ndisk is left out: this system cannot drop files from its cache")
        return
    n, small = int(100_000_000 * size.jobs), "1GB" if size.jobs == 1 else "1MB"
    with stored_blobs(n) as data:
        speed = _disk_speed(data)  # which leaves the files in the cache
        table(f"{n:,} x 16, K 2..12", "seconds", "peak, MB", "passes", "GB read", "GB written", "")
        warm, cold = _row(data, "16GB", "warm"), _row(data, small, "cold")
    reading = cold.metrics["read"] / speed
    print(f"\nThe disk reads {speed / 1e6:,.0f} MB/s, and so those bytes in {reading:.1f} s")
    ratio("The cold time over the bound", cold.seconds / max(reading, warm.seconds))


def _row(data: Path, memory: str, cache: str) -> Command:
    job = watched(sys.executable, "-m", __name__, data, memory, cache)
    moved = (f"{job.metrics[way] / 1e9:.2f}" for way in ("read", "written"))
    figures = f"{job.seconds:.1f}", f"{job.peak:,.0f}", job.metrics["passes"]
    row(f"`--memory {memory}`, {cache}", *figures, *moved, job.stages)
    return job


def _disk_speed(folder: Path) -> float:
    """Return the bytes a second at which the files are read in order, and not from the cache."""
    _evict(folder)
    files, buffer = sorted(folder.iterdir()), bytearray(2**22)

    def read() -> None:
        for path in files:
            with path.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass

    return sum(path.stat().st_size for path in files) / timed(read).seconds


def _evict(*folders: Path) -> None:
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        with path.open("rb", buffering=0) as file:
            os.fdatasync(file.fileno())  # the system keeps pages that it has yet to write
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _job(data: Path, memory: str, cold: bool) -> dict[str, Any]:
    """Run the sweep. If `cold`, the input and the spill leave the cache before every pass."""

    def evicting(make_pass: Callable[..., Any]) -> Callable[..., Any]:
        def evict_first(*arguments: Any, **options: Any) -> Any:
            _evict(data, scratch)
            return make_pass(*arguments, **options)

        return evict_first

    if cold:
        Workers.reduce = evicting(Workers.reduce)
        Workers.read_and_merge = evicting(Workers.read_and_merge)
    with TemporaryDirectory(dir=data.parent) as folder:
        (scratch := Path(folder, "scratch")).mkdir()
        job = Job(data=data, out=Path(folder, "out"), k="2..12", memory=memory, scratch=scratch)
        metrics = run(job).metrics
    counters = psutil.Process().io_counters()  # of the device, and not of the cache
    return metrics | {"read": counters.read_bytes, "written": counters.write_bytes}


if __name__ == "__main__":
    print(json.dumps(_job(Path(sys.argv[1]), sys.argv[2], sys.argv[3] == "cold")))
