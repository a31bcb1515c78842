"""Finds the rows that an Iceberg table's position deletes and deletion vectors remove.

pyiceberg's planner does not see which data file a deletion vector is for, so it pairs each data
file with every vector of its partition. Here each delete file is read once, into an index.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyiceberg.manifest import DataFile, FileFormat, ManifestEntry
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.utils.concurrent import ExecutorFactory
from pyroaring import BitMap64

from clustering.arrays import Integers
from clustering.inputs.lakes.deletions import bitmap, positions, unframed
from clustering.inputs.parquet import read_footer, read_pieces

_PATH_FIELD = 2147483546  # the id of a delete file's column file_path
_DELETES_AT_ONCE = 2**16


class Deletes:
    """A snapshot's delete files. None is read until a data file that it may concern is opened."""

    def __init__(self, entries: Iterable[ManifestEntry], locate: Callable[[str], Path]) -> None:
        self._locate, self._lock = locate, threading.Lock()
        self._own: dict[str, list[ManifestEntry]] = defaultdict(list)  # by their one data file
        self._shared: dict[Hashable, list[ManifestEntry]] = defaultdict(list)  # by partition
        self._indexed: set[str] = set()  # the shared files that have been read
        # By data file: a shared file's sequence number, and the positions that it removes.
        self._index: dict[str, list[tuple[int, BitMap64]]] = defaultdict(list)
        for entry in entries:
            if target := _only_target(entry.data_file):
                self._own[target].append(entry)
            else:
                self._shared[_partition(entry.data_file)].append(entry)

    def reader(self, data: ManifestEntry) -> Callable[[], Integers] | None:
        """Return what reads the positions of a data file's deleted rows, if it may have any."""
        file = data.data_file
        concerned = file.file_path in self._own or _partition(file) in self._shared
        return partial(self._positions, data) if concerned else None

    def _positions(self, data: ManifestEntry) -> Integers:
        path = data.data_file.file_path
        with self._lock:
            self._index_partition(_partition(data.data_file))
            found = list(self._index.get(path, ()))
        for entry in self._own.get(path, ()):
            found += [(sequence_number(entry), rows) for _, rows in self._read(entry)]
        since = sequence_number(data)  # earlier deletes were for another file of that name
        return positions(BitMap64().union(*(rows for number, rows in found if number >= since)))

    def _index_partition(self, partition: Hashable) -> None:
        waiting = self._shared.get(partition, [])
        files = {entry.data_file.file_path: entry for entry in waiting}
        unread = [entry for path, entry in files.items() if path not in self._indexed]
        contents = ExecutorFactory.get_or_create().map(self._read, unread)
        for entry, content in zip(unread, contents, strict=True):
            for target, rows in content:
                self._index[target].append((sequence_number(entry), rows))
            self._indexed.add(entry.data_file.file_path)
        waiting.clear()

    def _read(self, entry: ManifestEntry) -> list[tuple[str, BitMap64]]:
        """Return data files, with positions that this delete file removes from them."""
        read = _vectors if entry.data_file.file_format == FileFormat.PUFFIN else _position_deletes
        return list(read(self._locate(entry.data_file.file_path)))


def sequence_number(entry: ManifestEntry) -> int:
    return entry.sequence_number or 0  # format 1 has none


def _partition(file: DataFile) -> Hashable:
    return file.spec_id, file.partition


def _only_target(file: DataFile) -> str | None:
    """Return the data file that all of a delete file's rows name, if its bounds show one."""
    low, high = ((ends or {}).get(_PATH_FIELD) for ends in (file.lower_bounds, file.upper_bounds))
    return low.decode() if low and low == high else None


def _vectors(path: Path) -> Iterator[tuple[str, BitMap64]]:
    file = PuffinFile(path.read_bytes())
    for blob in file.footer.blobs:
        if blob.type == "deletion-vector-v1":
            vector = unframed(file.get_blob_payload(blob))
            yield blob.properties["referenced-data-file"], bitmap(vector)


def _position_deletes(path: Path) -> Iterator[tuple[str, BitMap64]]:
    part = read_footer(path)
    groups = range(len(part.group_rows))
    for piece in read_pieces(part, groups, ["file_path", "pos"], _DELETES_AT_ONCE):
        by_file = pa.table(piece).group_by("file_path", use_threads=False)
        for row in by_file.aggregate([("pos", "list")]).to_pylist():
            yield row["file_path"], BitMap64(row["pos_list"])
