"""Decodes a deletion vector, which Delta and Iceberg store in the same bytes."""

import zlib

import numpy as np
from pyroaring import BitMap64

from clustering.arrays import Integers

_MAGIC = (1681511377).to_bytes(4, "little")


def unframed(blob: bytes) -> bytes:
    """Return the vector in a `blob`, which has its length in front and a checksum behind."""
    vector = blob[4:-4]
    if (len(vector), zlib.crc32(vector)) != (int.from_bytes(blob[:4]), int.from_bytes(blob[-4:])):
        raise ValueError("a deletion vector is damaged")
    return vector


def bitmap(vector: bytes) -> BitMap64:
    if not vector.startswith(_MAGIC):
        raise ValueError("a deletion vector is in an unknown format")
    return BitMap64.deserialize(vector[len(_MAGIC) :])


def positions(deleted: BitMap64) -> Integers:
    return np.frombuffer(deleted.to_array(), np.int64)
