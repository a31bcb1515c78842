import gc
import os
import re
from contextlib import suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from clustering import Job, run
from clustering.results.stored.labels import Labeller
from clustering.stages import sample
from clustering.storage import AlreadyWritten, entries, locate, replace_file, writing
from tests.processes import ROOT
from tests.reference import blobs

# These handle only the scratch folder, or the package's own files.
LOCAL = {"scratch.py", "inspect.py", "conversion.py", "version.py"}


def test_no_module_asks_a_url_a_question_that_takes_a_fault_for_no():
    asking = [
        f"{file.name}: {found}"
        for file in (ROOT / "clustering").rglob("*.py")
        if file.name not in LOCAL
        for found in re.findall(r"\.(exists|is_?file|is_?dir|iterdir|glob)\(", file.read_text())
    ]
    assert not asking, "Use describe, is_file, is_folder or entries of clustering.storage."


def test_results_are_written_only_through_what_commits_no_part_of_a_file():
    files = [*ROOT.glob("clustering/results/**/*.py"), *ROOT.glob("clustering/stages/*.py")]
    direct = re.compile(r"""\.(open\("[wxa]|write_text\(|write_bytes\((?!b""))""")
    assert files and [file.name for file in files if direct.search(file.read_text())] == []


@pytest.fixture(params=["local", "no links", "s3", "memory", "renames onto no file"])
def folder(request, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    def move_if_free(system, source, target, move=MemoryFileSystem.mv):
        if not system.exists(target):
            move(system, source, target)

    if request.param == "s3":
        return locate(f"{request.getfixturevalue('bucket')}folder")
    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)
    if request.param == "renames onto no file":
        monkeypatch.setattr(MemoryFileSystem, "mv", move_if_free)
    local = request.param in ("local", "no links")
    return Path.cwd() if local else locate(f"memory://{uuid4().hex}")


def contents(folder):
    gc.collect()  # which closes forgotten files
    return {path.name: path.read_bytes() for path in entries(folder)}


def test_a_write_that_is_interrupted_changes_nothing(folder):
    for content in (b"first", b"old"):
        replace_file(folder / "a", content)
    for name in "ab":
        with pytest.raises(KeyboardInterrupt), writing(folder / name) as file:
            file.write(b"half")
            raise KeyboardInterrupt
    del file
    assert contents(folder) == {"a": b"old"}


def test_of_two_attempts_at_one_file_the_first_to_finish_stays(folder):
    with pytest.raises(AlreadyWritten), writing(folder / "a", replace=False) as slow:
        slow.write(b"slow")
        with writing(folder / "a", replace=False) as quick:
            quick.write(b"quick")
    assert contents(folder) == {"a": b"quick"}


def test_an_interrupted_upload_in_parts_is_aborted(bucket):
    def uploads():
        return bucket.fs.list_multipart_uploads("bucket")

    with pytest.raises(KeyboardInterrupt), writing(bucket / "a") as file:
        file.write(bytes(file.blocksize))
        assert uploads()
        raise KeyboardInterrupt
    assert not uploads() and contents(bucket) == {}


@pytest.mark.parametrize("cancelled", [True, False])
def test_a_second_attempt_at_some_labels_leaves_the_first_ones_file(
    bucket, write, monkeypatch, cancelled
):
    write_part, label = Labeller._write_part, Labeller._label
    written, batches = {}, []

    def otherwise(self, batch):
        batches.append(batch)
        if cancelled and len(batches) == 2:
            raise InterruptedError
        labelled, tables = label(self, batch)
        return labelled, {name: table[:1] for name, table in tables.items()}

    def twice(self, folders, work, part):
        first = write_part(self, folders, work, part)
        written.update({name: contents(folder) for name, folder in folders.items()})
        (batch,) = part.span.read(["x0", "x1", "id"])
        monkeypatch.setattr(type(part.span), "read", lambda *_: [batch, batch])
        monkeypatch.setattr(Labeller, "_label", otherwise)
        with suppress(InterruptedError):
            write_part(self, folders, work, part)
        return first

    monkeypatch.setattr(Labeller, "_write_part", twice)
    data = write(blobs(300, 2)[0], id=range(300))
    result = run(Job(data=data, out=f"{bucket}out", model="kmeans,gmm", k=3, restarts=1))
    assert len(batches) == 2 and len(result.labels("gmm")) == 300
    assert {name: contents(result.path / name / "labels") for name in result.models} == written


def test_an_interrupted_sample_leaves_no_file(bucket, write, fit, monkeypatch):
    fitted, draw, calls = fit(write(blobs(300, 2)[0]), model="gmm", k=2).path, sample._draw, count()

    def failing(*args):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return draw(*args)

    monkeypatch.setattr(sample, "_CELLS", 20)
    monkeypatch.setattr(sample, "_draw", failing)
    with pytest.raises(KeyboardInterrupt):
        sample.write_draw(fitted, 100, bucket / "drawn.parquet", seed=0)
    assert contents(bucket) == {}
