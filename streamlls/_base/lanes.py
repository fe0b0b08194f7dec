"""A SIMD vector of `LANES` doubles for kernels. Each lane holds, for example, one surrogate.

Numba vectorises an inner loop only through memory. With an explicit vector type, sums stay in
registers, and LLVM maps it to whatever the processor has (SSE, AVX2, AVX-512 or NEON). Kernels
address memory through bare pointers, with offsets in doubles, so nothing here checks bounds.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
Pointer = Any

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_POINTER = types.CPointer(types.float64)
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
CONTRACT = ("contract",)  # Lets a product and a sum fuse.


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


vector_type = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def vector_at(builder: Any, pointer: Any, offset: Any) -> Any:
    """Emit the address of the vector that starts ``offset`` doubles after ``pointer``."""
    return builder.bitcast(builder.gep(pointer, [offset]), VECTOR.as_pointer())


def emit_prefetch(builder: Any, pointer: Any, offset: Any) -> None:
    """Emit the instructions of `prefetch`."""
    whole = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    entry = builder.bitcast(builder.gep(pointer, [offset]), cgutils.voidptr_t)
    builder.call(function, [entry, whole(0), whole(2), whole(1)])  # To read; into L2; data.


def emit_spread(builder: Any, value: Any) -> Any:
    """Emit the instructions of `spread`."""
    first = builder.insert_element(VECTOR(ir.Undefined), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def emit_inverse_above(builder: Any, value: Any, floor: Any) -> Any:
    """Emit the instructions of `inverse_above`."""
    inverse = builder.fdiv(VECTOR([1.0] * LANES), value)
    return builder.select(builder.fcmp_ordered(">", value, floor), inverse, VECTOR(None))


@intrinsic
def address(_: Any, array: Any, offset: Any) -> Any:
    """Point at an entry of a C-ordered array, which the caller must keep alive."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.gep(data, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), build


@intrinsic
def shift(_: Any, pointer: Any, offset: Any) -> Any:
    """Point ``offset`` entries further on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.intp), build


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """Read `LANES` consecutive doubles."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(vector_at(builder, *args), align=8)

    return vector_type(_POINTER, types.intp), build


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    """Write `LANES` consecutive doubles."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], vector_at(builder, args[0], args[1]), align=8)

    return types.none(_POINTER, types.intp, vector_type), build


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Start to fetch an entry into the cache. Any address is safe."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        emit_prefetch(builder, *args)

    return types.void(_POINTER, types.intp), build


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_spread(builder, args[0])

    return vector_type(types.float64), build


@intrinsic
def inverse_above(_: Any, value: Any, floor: Any) -> Any:
    """Return ``1 / value`` in the lanes where it exceeds ``floor``, and 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_inverse_above(builder, *args)

    return vector_type(vector_type, vector_type), build


def _doubles(number: float) -> Any:
    return VECTOR([number] * LANES)


def _wholes(number: int) -> Any:
    return ir.VectorType(ir.IntType(64), LANES)([number] * LANES)


def _last_bits(builder: Any, wholes: Any) -> Any:
    """Emit the last 32 bits of each lane, read as a signed integer, as a double."""
    return builder.sitofp(builder.trunc(wholes, ir.VectorType(cgutils.int32_t, LANES)), VECTOR)


@intrinsic
def exp(_: Any, value: Any) -> Any:
    """Return e to the power of each lane, which must be at most 700. Below -700 it is e^-700."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def plus_product(first: Any, left: Any, right: Any) -> Any:
            return builder.fadd(first, builder.fmul(left, right, flags=CONTRACT), flags=CONTRACT)

        x = builder.select(
            builder.fcmp_ordered("<", args[0], _doubles(-700.0)), _doubles(-700.0), args[0]
        )
        # x = n log 2 + r. Adding 1.5 * 2^52 rounds to the whole number n, in the sum's last bits.
        rounded = plus_product(_doubles(1.5 * 2**52), x, _doubles(1 / math.log(2)))
        bits = builder.bitcast(rounded, _wholes(0).type)
        # Subtracting the constant again would not do: kernels let the compiler cancel the two.
        r = plus_product(x, _last_bits(builder, bits), _doubles(-math.log(2)))
        series = _doubles(0.0)
        for power in range(12, -1, -1):  # Taylor's series, where |r| < 0.35.
            series = plus_product(_doubles(1 / math.factorial(power)), series, r)
        exponent = builder.add(bits, _wholes(1023))
        return builder.fmul(series, builder.bitcast(builder.shl(exponent, _wholes(52)), VECTOR))

    return vector_type(vector_type), build


@intrinsic
def log(_: Any, value: Any) -> Any:
    """Return the natural logarithm in each lane, or NaN outside about 1e-307 to 1e308."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The value is 2^exponent * m, where m lies between the roots of a half and of two.
        bits = builder.bitcast(args[0], _wholes(0).type)
        exponent = builder.ashr(builder.sub(bits, _wholes(_BITS_OF_ROOT_HALF)), _wholes(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(exponent, _wholes(52))), VECTOR)
        # log m = 2 (s + s^3 / 3 + s^5 / 5 + ...), and |s| < 0.172, so ten terms are enough.
        s = builder.fdiv(builder.fsub(m, _doubles(1.0)), builder.fadd(m, _doubles(1.0)))
        squared, series = builder.fmul(s, s), _doubles(2 / 19)
        for power in range(17, 0, -2):
            series = builder.fmul(series, squared, flags=CONTRACT)
            series = builder.fadd(series, _doubles(2 / power), flags=CONTRACT)
        twos = _last_bits(builder, exponent)
        found = builder.fadd(builder.fmul(series, s), builder.fmul(twos, _doubles(math.log(2))))
        inside = builder.and_(
            builder.fcmp_ordered(">", args[0], _doubles(1e-307)),
            builder.fcmp_ordered("<", args[0], _doubles(1e308)),
        )
        return builder.select(inside, found, _doubles(math.nan))

    return vector_type(vector_type), build


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=CONTRACT)

        return vector_type(vector_type, vector_type), build

    @overload(symbol, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if left == right == vector_type:
            return lambda left, right: apply(left, right)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
