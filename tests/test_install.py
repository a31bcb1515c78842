"""Installs that are read-only, upgraded in place, or held to a memory limit."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from filelock import BaseFileLock, FileLock

from clustering.engine.scratch import Scratch
from clustering.features import budget
from tests.processes import ROOT

PROBE = """
from clustering.kernels.tiles import kernel
from clustering.kernels.value import VALUE

@kernel
def probe():
    return VALUE
"""


@pytest.fixture
def kernels():
    """A copy of the package in the working folder, with a kernel that imports a constant."""
    shutil.copytree(ROOT / "clustering", "clustering", ignore=shutil.ignore_patterns("__pycache__"))
    Path("clustering/kernels/probe.py").write_text(PROBE)
    Path("clustering/kernels/value.py").write_text("VALUE = 1")
    os.environ.pop("NUMBA_CACHE_DIR", None)
    return Path("clustering/kernels")


def probe(**environment):
    """The kernel's value, whether it came from the cache, and the log, from a new process."""
    script = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "from clustering.kernels.probe import probe\n"
        "print(probe())"
    )
    line = [sys.executable, "-B", "-c", script]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return int(done.stdout), "compiling" not in done.stderr, done.stderr


def imports(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_a_cached_kernel_does_not_outlive_a_file_that_it_imports(kernels):
    assert [probe()[:2], probe()[:2]] == [(1, False), (1, True)]
    (kernels / "value.py").write_text("VALUE = 2")
    assert probe()[:2] == (2, False)


def test_kernels_import_only_what_their_cache_is_keyed_by():
    ours = {name.split(".")[1] for name in imports("clustering/kernels") if "clustering." in name}
    assert ours <= {"kernels", "arrays", "version"}  # the last gives the key itself


def test_kernels_run_with_nowhere_to_cache_them(kernels):
    # Permissions do not stop root, but nobody can make a folder where a file is.
    (file := kernels / "__pycache__").touch()
    value, _, said = probe(HOME=str(file), XDG_CACHE_HOME=str(file))
    assert value == 1 and "set NUMBA_CACHE_DIR" in said


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = [*project["dependencies"], *extras["delta"], *extras["iceberg"]]
    declared = {re.match(r"[\w-]+", line)[0] for line in lines}
    modules = {name.split(".")[0] for top in ("clustering", "flows") for name in imports(top)}
    providers = packages_distributions()
    for module in modules - sys.stdlib_module_names - {"clustering", "flows"}:
        assert declared & {name.lower().replace("_", "-") for name in providers[module]}, module


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/a/b", {"a/memory.max": 5000, "a/b/memory.max": "max", "other/memory.max": 1}),
        ("0::/a/b", {"memory.max": 9000, "a/b/memory.max": 5000}),
        ("4:memory:/a/b\n0::/", {"memory/a/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_the_least_limit_of_a_cgroup_and_its_ancestors_holds(groups, limits, monkeypatch):
    for name, text in {"own": groups, **limits}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    monkeypatch.setattr(budget, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(budget, "_CGROUP_ROOT", Path())
    assert budget.available_memory() == 5000


def test_the_command_runs_for_a_user_without_a_home(write, command, monkeypatch):
    del os.environ["PREFECT_HOME"]
    os.environ.pop("HOME", None)
    monkeypatch.setattr("pwd.getpwuid", lambda uid: {}[uid])
    assert command("run --k 2", write(x=[1, 2, 9])).status == 0


def test_scratch_survives_a_clean_up_between_making_its_folder_and_locking_it(monkeypatch):
    def cleaned_first(lock):
        monkeypatch.setattr(FileLock, "acquire", BaseFileLock.acquire)
        Path(lock.lock_file).touch()
        with FileLock(lock.lock_file):  # as another process holds it, to remove the folder
            try:
                lock.acquire()
            finally:
                shutil.rmtree(Path(lock.lock_file).parent)

    monkeypatch.setattr(FileLock, "acquire", cleaned_first)
    scratch = Scratch("scratch")
    Scratch("scratch").remove()
    assert list(Path("scratch").iterdir()) == [scratch.path]
    scratch.remove()
    assert not any(Path("scratch").iterdir())
