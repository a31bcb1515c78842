"""Kills a refit before each of its changes to the disk in turn, and checks what is left."""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

from clustering import Job, run
from clustering.results.output.pointer import latest_run
from clustering.results.output.retention import published_runs
from clustering.results.stored.run import Run

CHANGES = {"os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.symlink"}
KEYS = {"data": "table.parquet", "restarts": 1, "scratch": "scratch", "retain": 1}
JOB, OUT = Job(out="out", k=3, **KEYS), Path("out").resolve()


def killed_at(step):
    steps = count()

    def hook(event, args):
        changes = event in CHANGES or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR))
        if changes and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    if not (child := os.fork()):
        sys.addaudithook(hook)
        run(JOB)
        os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


old = run(Job(out="pristine", k=2, **KEYS)).labels()
shutil.copytree("pristine", OUT, symlinks=True)
new, seen = run(JOB).labels(), []
for step in count():
    shutil.rmtree(OUT)
    shutil.copytree("pristine", OUT, symlinks=True)
    if not killed_at(step):
        break
    labels = Run(latest_run(OUT)).labels()
    assert labels.equals(old) or labels.equals(new), step
    seen.append("new" if labels.equals(new) else "old")
    assert all(len(each.labels()) == len(old) for each in published_runs(OUT)), step

    result = run(JOB)
    assert result.labels().equals(new), step
    assert sorted(path.name for path in OUT.iterdir()) == ["latest", "latest.json", "runs"], step
    assert list((OUT / "runs").iterdir()) == [result.path] == [(OUT / "latest").resolve()], step
    assert not list(Path("scratch").rglob("in-use.lock")), step
print(*seen)
