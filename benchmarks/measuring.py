"""The sizes of the measurements, and the timing of functions and of the command."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple


class Size(NamedTuple):
    kernels: float  # the share of the rows, where estimators are timed
    jobs: float  # and where whole jobs are
    repeats: int


# The rows, columns and K on which the kernels are timed.
KMEANS_SHAPES = [(4_000_000, 4, 8), (2_000_000, 16, 16), (200_000, 128, 256)]
MIXTURE_SHAPES = [(1_000_000, 4, 8), (500_000, 16, 16), (100_000, 64, 32)]


class Timed(NamedTuple):
    seconds: float
    result: Any


class Command(NamedTuple):
    seconds: float
    peak: float  # MB of resident memory
    metrics: dict[str, Any]

    @property
    def stages(self) -> str:
        seconds = self.metrics["seconds"].items()
        return ", ".join(f"{name} {took:.1f}" for name, took in seconds if took > self.seconds / 50)


def timed(work: Callable[[], Any]) -> Timed:
    began = time.perf_counter()
    result = work()
    return Timed(time.perf_counter() - began, result)


def alternated(sides: Sequence[Callable[[], Any]], repeats: int) -> list[Timed]:
    """Each side's median. They take turns, so that a slow spell of the machine hits them all."""
    rounds = [[timed(side) for side in sides] for _ in range(repeats)]
    return [
        Timed(median(run.seconds for run in runs), runs[-1].result)
        for runs in zip(*rounds, strict=True)
    ]


def command(*words: object) -> Command:
    return watched(Path(sys.executable).with_name("clustering"), *words, "--json", "--force")


def script(name: str, *words: object) -> Command:
    """Runs a peer's job from this folder."""
    return watched(sys.executable, Path(__file__).with_name(name), *words)


def in_turns(sides: Sequence[Callable[[], Command]], repeats: int) -> list[Command]:
    """Each side's run of median time."""
    rounds = [[side() for side in sides] for _ in range(repeats)]
    by_time = (sorted(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    return [runs[repeats // 2] for runs in by_time]


def watched(*line: object) -> Command:
    """Runs a program from a small process, since a child's peak starts at its parent's."""
    printed = subprocess.check_output([sys.executable, __file__, *map(str, line)])
    return Command(*json.loads(printed))


def _watch(line: list[str]) -> Command:
    began = time.perf_counter()
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Command(time.perf_counter() - began, megabytes, json.loads(done.stdout))


if __name__ == "__main__":
    print(json.dumps(_watch(sys.argv[1:])))
