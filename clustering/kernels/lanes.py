"""`Lanes`, a short vector of floats for kernels to compute with as if it were one number.

LLVM maps it to the registers of whatever processor it compiles for. Kernels get register blocking,
which no auto-vectoriser finds, and need no fast-math, so a row gives the same bits in any lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_HOST = binding.get_host_cpu_features().flatten() if config.ENABLE_AVX else ""
# The instruction sets that Numba compiles for, each with a "+".
FEATURES = (_HOST if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
# Two registers on x86: four sums of this size hide the latency of a multiply-add without spilling.
LANE_BYTES = 128 if "+avx512bw" in FEATURES else 64
SQUARE = LANE_BYTES // 8  # float32 in one register


class Lanes(types.Type):
    def __init__(self, dtype: types.Float, count: int | None = None) -> None:
        self.dtype = dtype
        self.count = count or LANE_BYTES * 8 // dtype.bitwidth
        super().__init__(f"Lanes({dtype}, {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of `array[index]`, which are an intrinsic's first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _loader(lanes: Lanes, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = context.get_value_type(lanes).as_pointer()
        return builder.load(
            builder.bitcast(_address(context, builder, signature, args), pointer), align=1
        )

    return lanes(array, index), generate


def _repeat(builder: Any, vector: ir.VectorType, value: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """Type an operation on lanes. A plain number among its operands stands for every lane."""
    lanes = next((kind for kind in kinds if isinstance(kind, Lanes)), None)
    if lanes is None:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(lanes)
        operands = [
            value
            if kind == lanes
            else _repeat(builder, vector, context.cast(builder, value, kind, lanes.dtype))
            for value, kind in zip(args, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    return lanes(*kinds), generate


@intrinsic
def lane_count(_: Any, array: Any) -> Any:
    """Return how many of `array`'s elements one `Lanes` holds."""
    count = Lanes(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Load the elements from `array[index]` on. Nothing checks that they are within the array."""
    return _loader(Lanes(array.dtype), array, index)


@intrinsic
def load_four(_: Any, array: Any, index: Any) -> Any:
    """Load four elements from `array[index]` on as float64, for the features of one row."""
    _, loaded = _loader(Lanes(array.dtype, 4), array, index)
    return Lanes(types.float64, 4)(array, index), lambda context, builder, *rest: builder.fpext(
        loaded(context, builder, *rest), ir.VectorType(ir.DoubleType(), 4)
    )


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1)

    return types.void(array, index, Lanes(array.dtype, value.count)), generate


@intrinsic
def transpose_square(_: Any, array: Any, index: Any, out: Any, place: Any, lines: Any) -> Any:
    """Copy SQUARE elements of some `lines`, from `array[index]` on, to `out[place]`, transposed.

    Zeros fill the square beyond those lines.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector, number = ir.VectorType(context.get_value_type(array.dtype), SQUARE), args[4].type

        def line(at: int, i: Any) -> Any:
            kinds, values = signature.args[at : at + 2], args[at : at + 2]
            first = _address(context, builder, types.void(*kinds), values)
            shape = context.make_array(kinds[0])(context, builder, values[0]).shape
            start = builder.gep(first, [builder.mul(builder.extract_value(shape, 1), i)])
            return builder.bitcast(start, vector.as_pointer())

        half, rows = SQUARE // 2, []
        for i in map(number, range(SQUARE)):
            there = builder.icmp_signed("<", i, args[4])
            values = builder.load(line(0, builder.select(there, i, number(0))), align=1)
            rows.append(builder.select(there, values, vector(None)))
        order = [i + side for i in range(SQUARE) for side in (0, SQUARE)]
        masks = [ir.VectorType(ir.IntType(32), SQUARE)(order[i:][:SQUARE]) for i in (0, SQUARE)]
        for _ in range(half.bit_length()):  # perfect shuffles
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in masks]
        for i, row in enumerate(rows):
            builder.store(row, line(2, number(i)), align=1)

    return types.void(array, index, out, place, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. It is harmless beyond the array's end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        options = [ir.IntType(32)(option) for option in (0, 2, 1)]  # to read, second level, data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *options)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *options])

    return types.void(array, index), generate


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """Return `value` in every lane, at the precision of `array`."""
    lanes = Lanes(array.dtype)
    return lanes(array, array.dtype), lambda context, builder, _, args: _repeat(
        builder, context.get_value_type(lanes), args[1]
    )


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, in one instruction where the processor has it."""
    fuse = ("contract",)
    return _lanewise(
        lambda ops, a, b, c: ops.fadd(ops.fmul(a, b, flags=fuse), c, flags=fuse), a, b, c
    )


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then if a < b else otherwise`, lane by lane and without a branch."""
    return _lanewise(
        lambda ops, a, b, x, y: ops.select(ops.fcmp_ordered("<", a, b), x, y), a, b, then, otherwise
    )


@intrinsic
def not_above(_: Any, value: Any, limit: Any) -> Any:
    """Return an integer with a bit for each lane, set unless its value exceeds the `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.fcmp_unordered("<=", args[0], _repeat(builder, args[0].type, args[1]))
        return builder.zext(builder.bitcast(flags, ir.IntType(value.count)), ir.IntType(64))

    return types.int64(value, value.dtype), generate


@intrinsic
def count_ones(_: Any, flags: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_one(_: Any, flags: Any) -> Any:
    """Return the place of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(
        args[0], cgutils.true_bit
    )


def _unary(function: str) -> Any:
    """Return the intrinsic that applies this `function` of LLVM's to each lane."""

    @intrinsic
    def apply(_: Any, value: Any) -> Any:
        def emit(ops: Any, x: Any) -> Any:
            name = f"llvm.{function}.v{value.count}f{value.dtype.bitwidth}"
            kind = ir.FunctionType(x.type, [x.type])
            return ops.call(cgutils.get_or_insert_function(ops.module, kind, name), [x])

        return _lanewise(emit, value)

    return apply


root, absolute = _unary("sqrt"), _unary("fabs")


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes, added half to half."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        while half := vector.type.count // 2:
            pick = ir.VectorType(ir.IntType(32), half)
            low, high = (
                builder.shuffle_vector(vector, vector, pick(list(range(first, first + half))))
                for first in (0, half)
            )
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), generate


@intrinsic
def exp(_: Any, value: Any) -> Any:
    """e to the `value` <= 0, as a power of two times a short series; libm's does not vectorise.

    Results are cut to zero well above the subnormal numbers, which are slow to multiply.
    """
    info = np.finfo(str(value.dtype))
    degree, cutoff = (7, -60.0) if info.bits == 32 else (13, -600.0)
    # Adding this rounds to a whole number, left in the low bits with the exponent's bias.
    rounder = 1.5 * 2.0**info.nmant + info.maxexp - 1
    ln2_high, ln2_low = (
        0.693359375,
        -2.1219444005469058e-4,
    )  # the first multiplies exactly

    def emit(ops: Any, x: Any) -> Any:
        def constant(number: float) -> Any:
            return x.type([float(number)] * x.type.count)

        def fused(a: Any, b: Any, c: Any) -> Any:
            return ops.fadd(ops.fmul(a, b, flags=("contract",)), c, flags=("contract",))

        shifted = fused(x, constant(1 / math.log(2)), constant(rounder))
        twos = ops.fsub(shifted, constant(rounder))
        rest = fused(twos, constant(-ln2_low), fused(twos, constant(-ln2_high), x))
        series = constant(1 / math.factorial(degree))
        for power in reversed(range(degree)):
            series = fused(series, rest, constant(1 / math.factorial(power)))
        integers = ir.VectorType(ir.IntType(info.bits), x.type.count)
        exponent = ops.shl(ops.bitcast(shifted, integers), integers([info.nmant] * x.type.count))
        result = ops.fmul(series, ops.bitcast(exponent, x.type))
        return ops.select(ops.fcmp_ordered(">", x, constant(cutoff)), result, constant(0))

    return _lanewise(emit, value)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda ops, a, b: getattr(ops, instruction)(a, b), a, b)

    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda a, b: apply(a, b)) if Lanes in (type(a), type(b)) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
