"""The peak memory and the time of the whole command, at two sizes a factor of ten apart."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

from benchmarks.markdown import row, table
from benchmarks.synthetic import write_blobs


def measure(data: Path, out: Path, flags: list[str]) -> None:
    command = [Path(sys.executable).with_name("clustering"), "run", data, "--out", out, "--json"]
    began = time.perf_counter()
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE) as process:
        assert process.stdout
        metrics = json.load(process.stdout)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    stages = ", ".join(
        f"{name} {time:.0f}" for name, time in metrics["seconds"].items() if time > 0.5
    )
    seconds = time.perf_counter() - began
    row(
        f"{metrics['rows']['used']:,}",
        f"{peak / 1e6:,.0f}",
        f"{seconds:.0f}",
        metrics["passes"],
        stages,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to the command.")
    parser.add_argument("--rows", type=int, default=100_000_000)
    parser.add_argument("--form", choices=["files", "row-group", "csv"], default="files")
    options, flags = parser.parse_known_args()
    table("rows", "peak memory, MB", "seconds", "passes", "seconds by stage")
    for rows in (options.rows // 10, options.rows):
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder, "data")
            # In a process of its own, since a child's peak starts from its parent's.
            with get_context("spawn").Pool(1) as pool:
                pool.apply(write_blobs, (data, rows, 16, 8, options.form))
            measure(data, Path(folder, "out"), ["--k", "2..8", "--memory", "1GB", *flags])


if __name__ == "__main__":
    main()
