"""Tells a file's format, compression and encoding from its first bytes."""

import codecs
import lzma
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from clustering.errors import InputError
from clustering.inputs.parquet import unreadable
from clustering.inputs.remote import open_remote
from clustering.storage import address, is_url

ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMPRESSIONS = {
    b"\x1f\x8b": "gzip",
    b"BZh91AY": "bz2",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
}
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LEGACY = (
    *(f"cp{page}" for page in (874, 932, 949, *range(1250, 1258))),
    *("iso8859-2", "koi8-r", "cp866", "euc_jis_2004", "gb18030", "big5hkscs"),
)
_GUESSED_BYTES = 2**18
# What other scripts, and the letters of central Europe and Turkey, look like in Windows-1252.
_NOT_WESTERN = re.compile(r"[^\0-\x7f\xa0€£]{3}|[a-z][¹³±¼¾¿ìŸ][a-z]|[ýþð\ufffd]|œæ")
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0|PK\x03\x04": "an archive or a workbook within an archive",
    rb"PAR1\x15": "a Parquet file within an archive",
    rb"ARROW1|FEA1": "an Arrow file",
    rb"ORC\W|Obj\x01": "an ORC or Avro file",
    rb"SQLite format": "a database",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)": "XML or HTML",
}


def is_parquet(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".parq", ".pq"):
        return True
    with as_stored(path) as stream:
        return bool(stream.read(4) == b"PAR1")


def is_workbook(path: Path) -> bool:
    with as_stored(path) as stream:
        if (magic := stream.read(4)) != ZIP:
            return bool(magic == _OLE)
        with zipfile.ZipFile(stream) as archive:
            return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open the file for reading its bytes, decompressed."""
    with as_stored(path) as stream, ExitStack() as stack:
        magic = re.sub(rb"^BZh\d", b"BZh9", stream.read(8))
        stream.seek(0)
        for sign, compression in _COMPRESSIONS.items():
            if magic.startswith(sign):
                stream = stack.enter_context(pa.CompressedInputStream(stream, compression))
        if magic.startswith(b"\xfd7zXZ"):
            stream = stack.enter_context(lzma.open(stream))
        if magic.startswith(ZIP):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            stream = stack.enter_context(archive.open(_only_member(path, archive)))
        yield stream


@contextmanager
def as_stored(path: Path) -> Iterator[Any]:
    """Open the file for reading its bytes. Faults of the file become InputError."""
    try:
        with open_remote(path) if is_url(str(path)) else path.open("rb") as stream:
            yield stream
    except (PermissionError, FileNotFoundError) as error:
        raise unreadable(path) from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        # These are the system's faults, such as a full disk, and not the file's.
        if isinstance(error, ConnectionError) or getattr(error, "errno", None):
            raise
        raise InputError(
            f"{address(path)}: this file is truncated or damaged ({error}). Write it again."
        ) from error


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
    if len(names) != 1:
        raise InputError(
            f"{address(path)}: this archive holds {len(names)} files. Unpack it first."
        )
    return names[0]


def encodings(
    path: Path, head: bytes, given: str | None, expected: Collection[str]
) -> tuple[list[str], int]:
    """Return the encodings to try in turn, and the length of the byte-order mark.

    The file is `expected` to hold some words, such as the names in a model.
    """
    for sign, name in _OTHER_FORMATS.items():
        if re.match(sign, head, re.IGNORECASE):
            raise _other_format(path, name)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return [encoding], len(mark)
    if given:
        return [
            re.sub(r"^(utf-16|utf-32)$", r"\1-le", codecs.lookup(given).name.removesuffix("-sig"))
        ], 0
    # In UTF-16, digits and separators have a zero byte, always on the same side.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 10 * min(even, odd)):
        return ["utf-16-be" if even > odd else "utf-16-le"], 0
    if even + odd > len(head) / 500 + 1:
        raise _other_format(path, "neither Parquet nor delimited text")
    legacy = _legacy_encoding(head[:_GUESSED_BYTES], expected)
    return list(dict.fromkeys(["utf-8", legacy, "cp1252", "latin-1"])), 0


def _legacy_encoding(head: bytes, expected: Collection[str]) -> str:
    """Guess the encoding of text that is not UTF-8. Windows-1252 has the benefit of the doubt."""
    with suppress(UnicodeError):
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "cp1252"
    cells = (cell for cell in re.split(rb"[\t\r\n,;]", head) if not cell.isascii())
    words = b" ".join(dict.fromkeys(cells))  # since numbers say nothing, and would drown the rest
    guess = "cp1252"
    if _NOT_WESTERN.search(words.decode(guess, errors="replace")):
        import chardet  # which takes a while, and few files need

        guess = chardet.detect(words, include_encodings=_LEGACY)["encoding"] or guess

    def found(encoding: str) -> int:
        text = words.decode(encoding, errors="replace")
        return sum(word in text for word in expected if not word.isascii())

    return max((codecs.lookup(guess).name, "cp1252", "latin-1", *_LEGACY), key=found)


def _other_format(path: Path, name: str) -> InputError:
    return InputError(
        f"{address(path)}: this is {name}, which cannot be read. Convert it to Parquet or CSV."
    )
