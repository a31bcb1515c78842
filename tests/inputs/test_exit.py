"""A thread of Arrow's that lets go of a Python object while Python exits aborts the process."""

import io
import threading
import weakref
from contextlib import suppress
from pathlib import Path

import pytest

from clustering import InputError
from clustering.columns.text_types import TextTypes
from clustering.inputs.text.conversion import Converter
from clustering.inputs.text.dialect import Hints
from clustering.results.stored.tables import read_table


@pytest.fixture
def held(monkeypatch):
    """Gives, for each piece that was read from a file and is alive, the thread that read it."""
    pieces = []

    class Piece(bytearray):
        pass

    class File(io.FileIO):
        def read(self, size=-1):
            piece = Piece(super().read(size))
            pieces.append((weakref.ref(piece), threading.get_ident()))
            return piece

    real = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode="r", *a, **k: File(path) if mode == "rb" else real(path, mode, *a, **k),
    )
    return lambda: {thread for piece, thread in pieces if piece() is not None}


def test_arrow_holds_nothing_once_a_runs_table_is_read(write, held):
    path = Path(write(**{f"x{j}": range(50) for j in range(12)}))
    for _ in range(200):
        read_table(path)
        assert not held()


@pytest.mark.parametrize("ending", ["", "1,2,3\n"])
def test_arrow_holds_nothing_once_text_is_read_or_refused(tmp_path, held, ending):
    (path := Path("t.csv")).write_text("a,b\n" + "1,2\n" * 300 + ending)
    converter = Converter([tmp_path], Hints(), TextTypes().parser)
    for _ in range(50):
        with suppress(InputError):
            converter.convert(path, print)
        assert held() <= {threading.get_ident()}
