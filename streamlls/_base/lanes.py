"""A vector of `LANES` doubles for kernels, one lane a surrogate.

Numba vectorises an inner loop only through memory. With an explicit vector type, sums stay in
registers, and LLVM maps it to whatever the processor has (SSE, AVX2, AVX-512 or NEON).
Kernels address memory through bare pointers, in doubles, so nothing here checks bounds.
"""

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
CONTRACT = ("contract",)  # Lets a product and a sum fuse.


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def vector_at(builder: Any, pointer: Any, offset: Any) -> Any:
    """Emit the address of the vector that starts ``offset`` doubles after ``pointer``."""
    return builder.bitcast(builder.gep(pointer, [offset]), VECTOR.as_pointer())


@intrinsic
def address(_: Any, array: Any, offset: Any) -> Any:
    """Point at an entry of a C-ordered float64 array, which the caller must keep alive."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.gep(data, [args[1]])

    return _POINTER(array, types.intp), build


@intrinsic
def shift(_: Any, pointer: Any, offset: Any) -> Any:
    """Point ``offset`` doubles further on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return _POINTER(_POINTER, types.intp), build


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """Read `LANES` consecutive doubles."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(vector_at(builder, *args), align=8)

    return _lanes(_POINTER, types.intp), build


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    """Write `LANES` consecutive doubles."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], vector_at(builder, args[0], args[1]), align=8)

    return types.none(_POINTER, types.intp, _lanes), build


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Start to fetch an entry into the cache. Any address is safe."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        whole = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        entry = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
        builder.call(function, [entry, whole(0), whole(2), whole(1)])  # To read; into L2; data.

    return types.void(_POINTER, types.intp), build


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(VECTOR(ir.Undefined), args[0], cgutils.int32_t(0))
        zeros = ir.VectorType(cgutils.int32_t, LANES)(None)
        return builder.shuffle_vector(first, first, zeros)

    return _lanes(types.float64), build


@intrinsic
def inverse_above(_: Any, value: Any, floor: Any) -> Any:
    """Return ``1 / value`` in the lanes where it exceeds ``floor``, and 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        inverse = builder.fdiv(VECTOR([1.0] * LANES), args[0])
        return builder.select(builder.fcmp_ordered(">", *args), inverse, VECTOR(None))

    return _lanes(_lanes, _lanes), build


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=CONTRACT)

        return _lanes(_lanes, _lanes), build

    @overload(symbol, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if left == right == _lanes:
            return lambda left, right: apply(left, right)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
