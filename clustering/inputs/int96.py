"""Parquet's INT96 timestamps, which no Arrow type holds in full.

Nanoseconds wrap round outside the years 1677 to 2262, and microseconds lack three digits. So such a
column is read in both units, and travels as a struct of the two readings until one is chosen.
"""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from clustering.inputs.casts import cast_exactly
from clustering.inputs.kinds import retyped

_READINGS = ["int96 in nanoseconds", "int96 in microseconds"]


def paired(nanos: pa.Array, micros: pa.Array, by_arrow: bool) -> pa.Array:
    micros = _corrected(nanos, micros) if by_arrow else micros
    return pa.StructArray.from_arrays([nanos, micros], _READINGS, mask=nanos.is_null())


def is_paired(values: pa.Array) -> bool:
    return bool(pa.types.is_struct(values.type) and values.type.names == _READINGS)


def in_microseconds(kind: pa.DataType) -> pa.DataType:
    return retyped(kind, {pa.timestamp("ns"): pa.timestamp("us")})


def nanoseconds(pair: pa.Array) -> pa.Array:
    """Return the exact nanoseconds since 1970, as decimals."""
    micros, rest, _ = _split(*pair.flatten())
    whole = pa.decimal128(19)
    return pc.add(
        pc.multiply(micros.cast(whole), pa.scalar(1000, pa.decimal128(4))), rest.cast(whole)
    )


def cast(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """Cast `values` to `kind`. Raise ArrowInvalid if a date would wrap round or lose digits.

    Only a date that nanoseconds cannot reach may lose its digits below the microsecond.
    """
    if not is_paired(values):
        return cast_exactly(values, kind)
    coarse = kind == in_microseconds(kind)
    for leaves in _timestamps(*values.flatten()):
        _, rest, wrapped = _split(*leaves)
        if pc.any(pc.and_not(pc.not_equal(rest, 0), wrapped) if coarse else wrapped).as_py():
            raise pa.ArrowInvalid(f"an INT96 timestamp does not fit {kind}")
    return values.field(int(coarse)).cast(kind)


def readable(values: pa.Array) -> pa.Array:
    """Return `values` for display, with INT96 in nanoseconds if those reach all its dates."""
    if not is_paired(values):
        return values
    *_, wrapped = _split(*values.flatten())
    return values.field(1 if pc.any(wrapped).as_py() else 0)


def _split(nanos: pa.Array, micros: pa.Array) -> tuple[pa.Array, pa.Array, pa.Array]:
    """Return whole microseconds, the nanoseconds beyond, and whether `nanos` wrapped round."""
    nanos, micros = nanos.view(pa.int64()), micros.view(pa.int64())
    rest = pc.subtract(nanos, pc.multiply(micros, 1000))  # the product wraps as `nanos` did
    gap = pc.subtract(micros, pc.divide(nanos, 1000))
    return micros, rest, pc.greater(pc.abs(gap), 1)


def _corrected(nanos: pa.Array, micros: pa.Array) -> pa.Array:
    """Return `micros`, mended where older versions of Arrow wrote a negative time of day.

    They did so before 1970, and a reading in microseconds is then 2**64 nanoseconds late. That
    shows as a far date with nanosecond digits, which Arrow has no type to write from.
    """
    if nanos.type == micros.type:
        return micros
    if not pa.types.is_timestamp(nanos.type):
        children = list(map(_corrected, _children(nanos), _children(micros)))
        buffers = pa.concat_arrays([micros]).buffers()[: micros.type.num_buffers]
        return pa.Array.from_buffers(micros.type, len(micros), buffers, children=children)
    counts, rest, wrapped = _split(nanos, micros)
    shift, shift_rest = divmod(2**64, 1000)
    late = pc.and_(pc.and_(wrapped, pc.not_equal(rest, 0)), pc.less_equal(counts, shift))
    earlier = pc.subtract(pc.subtract(counts, shift), pc.less(rest, shift_rest).cast(pa.int64()))
    return pc.if_else(late, earlier, counts).view(micros.type)


def _timestamps(nanos: pa.Array, micros: pa.Array) -> Iterator[tuple[pa.Array, pa.Array]]:
    """Yield both readings of each INT96 leaf of a column that may be nested."""
    if nanos.type == micros.type:
        return
    if pa.types.is_timestamp(nanos.type):
        yield nanos, micros
    else:
        for children in zip(_children(nanos), _children(micros), strict=True):
            yield from _timestamps(*children)


def _children(nested: pa.Array) -> list[pa.Array]:
    nested = pa.concat_arrays([nested])  # a slice of a list still holds the items of all rows
    return list(nested.flatten()) if pa.types.is_struct(nested.type) else [nested.values]
