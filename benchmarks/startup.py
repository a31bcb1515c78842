"""A warm run on 1,000 rows beside the imports that it needs, and the report's share of the demo."""

import os
import subprocess
import sys
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.markdown import ratio, row, table
from benchmarks.measuring import Size, command, timed
from benchmarks.tables import FLIGHTS, stored_blobs
from clustering import load_model
from clustering.report.page import render
from clustering.results.output.pointer import run_at

_LIST = """
import sys, clustering.cli
clustering.cli.main()
print(*(n for n, module in sys.modules.items() if getattr(module, "__file__", None)))
"""
_IMPORT = "import sys\nfor name in sys.argv[1:]: __import__(name)"


def _python(script: str, *words: object) -> str:
    line = [sys.executable, "-c", script, *map(str, words)]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def startup(size: Size) -> None:
    with stored_blobs(1000) as data:
        small = "run", data, "--out", data.with_name("out"), "--no-prefect"
        loaded = _python(_LIST, *small).splitlines()[-1].split()
        libraries = [name for name in loaded if not name.startswith("clustering")]
        imports = partial(_python, _IMPORT, *libraries)
        pairs = [(command(*small).seconds, timed(imports).seconds) for _ in range(2 * size.repeats)]
        ours, theirs = map(median, zip(*pairs, strict=True))

        job, out = FLIGHTS.parents[1] / "conf/demo.yaml", data.with_name("demo")
        demo = [command("run", job, "--out", out, "--no-prefect") for _ in range(2)][-1]
        load_model(out)  # which starts Numba, as a run has by then
        page = timed(partial(render, run_at(out)))
    table("start", "seconds")
    row("importing the libraries", f"{theirs:.2f}")
    row("a run on 1,000 x 16, K 2..10", f"{ours:.2f}")
    row("the demo, without Prefect", f"{demo.seconds:.2f}")
    row("its report", f"{page.seconds:.2f}")
    ratio("The time of a run on 1,000 rows over that of the imports", ours / theirs)
    ratio("The report's share of the demo", page.seconds / demo.seconds)


def cold(size: Size) -> None:
    """`model: auto` on 200 rows and their scoring, with an empty kernel cache and then again."""
    table("200 x 4", "empty cache, s", "warm, s", "ratio")
    with stored_blobs(200, 4) as data:
        out, scores = data.with_name("out"), data.with_name("scores")
        jobs = {
            "`run --model auto`": ("run", data, "--out", out, "--model", "auto"),
            "`score`": ("score", out, data, "--out", scores),
        }
        for name, words in jobs.items():
            with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
                first, again = (command(*words, "--no-prefect").seconds for _ in range(2))
            row(name, f"{first:.1f}", f"{again:.1f}", f"{first / again:.1f}")
