"""The commands of docs/walkthrough.md run, and print and write what the page says."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.processes import ROOT

PAGE = (ROOT / "docs/walkthrough.md").read_text()
INTERPRETERS = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}


def words(text):
    return " ".join(text.split())


def test_the_walkthrough_does_what_it_says(command):
    Path("data").symlink_to(ROOT / "data")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # The line with `serve` never ends, so it is indented and not fenced. test_serve.py covers it.
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {*INTERPRETERS, "text"}

    printed = ""
    for language, text in blocks:
        if language == "text":
            assert [line for line in text.splitlines() if words(line) not in printed] == [], printed
        elif all(line.startswith("clustering ") for line in text.splitlines()):
            for line in text.splitlines():  # in this process, which spares each the imports
                done = command("", *shlex.split(line)[1:])
                assert done.status == 0, done.err
                printed = words(done.out)
        else:
            done = subprocess.run([*INTERPRETERS[language], text], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed = words(done.stdout)

    paths = re.findall(r"`(shop/[^`\s]+)`", PAGE)
    assert paths and [path for path in paths if not Path(path).exists()] == []
    assert {path.name for path in Path().iterdir()} == {"data", "shop"}
