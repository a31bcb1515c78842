"""The built wheel, in a project that has a `flows/` of its own."""

import subprocess
from pathlib import Path

import pytest

# What setuptools' editable installs do: a finder that is asked only if no path has the name.
FINDER = """
import sys, importlib.machinery as m
class Finder:
    def find_spec(name, *_):
        return m.PathFinder.find_spec(name, ["project"]) if name == "flows" else None
sys.meta_path.append(Finder)
"""
PLACES = {
    "first on the path": "import sys; sys.path.insert(0, 'project')",
    "last on the path": "import sys; sys.path.append('project')",
    "behind a finder": FINDER,
}


def said(python, script):
    done = subprocess.run([python, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("regular", [False, True])
def test_a_projects_own_flows_are_not_hidden(wheel_python, place, regular):
    Path("project/flows").mkdir(parents=True)
    for name in ("train", "etl", *["__init__"] * regular):
        Path(f"project/flows/{name}.py").write_text(f"print('{name}')")
    script = f"""{PLACES[place]}
import flows.train, flows.etl
from importlib.metadata import entry_points
entry_points(group="console_scripts")["clustering"].load()(["--version"])"""
    *imported, version = said(wheel_python, script)
    assert imported == ["__init__"] * regular + ["train", "etl"] and version[0].isdigit()


def test_the_released_names_are_the_same_flows_and_command(wheel_python):
    script = """
import clustering.cli, flows.cli, flows.score, flows.train, sys
from clustering.flows import score, train
print(flows.train.train is train, flows.score.score is score, flows.cli.main is clustering.cli.main)
print(flows.train.__file__.startswith(sys.prefix), clustering.__file__.startswith(sys.prefix))"""
    assert said(wheel_python, script) == ["True"] * 5
