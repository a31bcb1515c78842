"""Dot products of bytes, for `Lanes` of 32-bit integers that hold four bytes each.

An x86 processor with VNNI makes four of them in the time of one float32 product. With AVX2 alone it
takes three instructions, which would overflow on a full byte, so rows get 7 bits there.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from clustering.kernels.lanes import FEATURES, LANE_BYTES, Lanes

_BITS = LANE_BYTES * 4  # in a register
_VNNI = ("+avx512vnni" if _BITS == 512 else "+avxvnni") in FEATURES

HAS_BYTE_PRODUCTS = "+avx2" in FEATURES
LARGEST_UNSIGNED = 255 if _VNNI else 127


@intrinsic
def add_byte_products(_: Any, unsigned: Any, signed: Any, sums: Any) -> Any:
    """Add to each lane of `sums` the dot product of its `unsigned` bytes and the `signed` ones.

    `signed` is one integer, which stands for every lane.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, index = _BITS // 32, ir.IntType(32)

        def lanes(first: Any, second: Any, places: Any) -> Any:
            places = list(places)
            return builder.shuffle_vector(first, second, ir.VectorType(index, len(places))(places))

        one = builder.insert_element(ir.VectorType(index, 1)(ir.Undefined), args[1], index(0))
        rows, repeated, totals = args[0], lanes(one, one, [0] * count), args[2]
        halves = (range(first, first + count) for first in (0, count))
        low, high = (
            _one_register(builder, lanes(rows, rows, own), repeated, lanes(totals, totals, own))
            for own in halves
        )
        return lanes(low, high, range(sums.count))

    return sums(unsigned, types.int32, sums), generate


@intrinsic
def shift_in_byte(_: Any, words: Any, floats: Any) -> Any:
    """Drop the lowest byte of each of the `words`, and put the lowest of `floats` at the top."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        top = builder.shl(builder.bitcast(args[1], kind), kind([24] * kind.count))
        return builder.or_(builder.lshr(args[0], kind([8] * kind.count)), top)

    return words(words, floats), generate


@intrinsic
def to_float32(_: Any, value: Any) -> Any:
    lanes = Lanes(types.float32)
    return lanes(value), lambda context, builder, _, args: builder.sitofp(
        args[0], context.get_value_type(lanes)
    )


def _one_register(builder: Any, unsigned: Any, signed: Any, sums: Any) -> Any:
    def call(name: str, result: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}")
        return builder.call(function, operands)

    bytes_, shorts = (ir.VectorType(ir.IntType(bits), _BITS // bits) for bits in (8, 16))
    factors = builder.bitcast(unsigned, bytes_), builder.bitcast(signed, bytes_)
    if _VNNI:
        return call(f"avx512.vpdpbusd.{_BITS}", sums.type, sums, *factors)
    widened = ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512")
    to_shorts, to_integers = widened if _BITS == 512 else ("avx2.pmadd.ub.sw", "avx2.pmadd.wd")
    pairs = call(to_shorts, shorts, *factors)
    return builder.add(sums, call(to_integers, sums.type, pairs, shorts([1] * shorts.count)))
