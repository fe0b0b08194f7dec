"""A whole block of surrogates in straight-line code, for up to four channels at order 1.

With so few variables, the general kernels spend most of their time on loops and memory. The
functions here run in Python when the kernel is compiled. Each operation on a `_Value` emits one
instruction, so the loops over variables are unrolled and the sums stay in registers.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamlls._base.lanes import (
    CONTRACT,
    LANES,
    VECTOR,
    emit_inverse_above,
    emit_prefetch,
    emit_spread,
    vector_at,
    vector_type,
)
from streamlls._detectors.segmenter.kernels.noise import STRETCH

MOST_NARROW = 4


class _Value:
    """A vector of lanes in the code that is being emitted."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = VECTOR([value] * LANES) if isinstance(value, float) else value

    def _with(self, instruction: Callable[..., Any], other: "_Value") -> "_Value":
        return _Value(self.builder, instruction(self.value, other.value, flags=CONTRACT))

    def __add__(self, other: "_Value") -> "_Value":
        return self._with(self.builder.fadd, other)

    def __sub__(self, other: "_Value") -> "_Value":
        return self._with(self.builder.fsub, other)

    def __mul__(self, other: "_Value") -> "_Value":
        return self._with(self.builder.fmul, other)


class _Variable:
    """A vector that changes from one turn of an emitted loop to the next."""

    def __init__(self, first: _Value) -> None:
        self._builder = first.builder
        self._place = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> _Value:
        return _Value(self._builder, self._builder.load(self._place))

    def set(self, value: _Value) -> None:
        self._builder.store(value.value, self._place)


class _Surrogates:
    """Emits the simulation of a block, and the Gram sums of its rows (1, last sample, noise)."""

    def __init__(self, builder: Any, d: int, pointers: list[Any]) -> None:
        self._builder, self._d = builder, d
        self._model, start, self._pool, self._here, self._coming = pointers
        self._state = [_Variable(self._number(start, i)) for i in range(d)]
        zero = _Value(builder, 0.0)
        self._gram = [[_Variable(zero) for _ in range(i + 1)] for i in range(1 + 2 * d)]

    def gram(self) -> list[list[_Value]]:
        """Return the lower triangle of the sums so far."""
        return [[total.get() for total in row] for row in self._gram]

    def step(self, t: Any) -> list[_Value]:
        """Simulate row ``t``, add it to the sums, and return it."""
        builder, whole = self._builder, t.type
        first = builder.mul(builder.udiv(t, whole(STRETCH)), whole(MOST_NARROW))
        drawn = builder.gep(
            self._pool, [builder.mul(builder.urem(t, whole(STRETCH)), whole(LANES))]
        )
        lags, noise = [channel.get() for channel in self._state], []
        for i, channel in enumerate(self._state):
            slot = [builder.add(first, whole(i))]
            here, coming = (
                builder.load(builder.gep(one, slot)) for one in (self._here, self._coming)
            )
            emit_prefetch(builder, drawn, coming)
            noise.append(_Value(builder, builder.load(vector_at(builder, drawn, here), align=8)))
            total = noise[i] + self._number(self._model, i)
            for j in range(max(0, i - 1), self._d):  # The couplings are in Hessenberg form.
                total = total + self._number(self._model, (1 + j) * MOST_NARROW + i) * lags[j]
            channel.set(total)
        row = [_Value(builder, 1.0), *lags, *noise]
        for value, sums in zip(row, self._gram, strict=True):
            for other, entry in zip(row, sums, strict=False):
                entry.set(entry.get() + value * other)
        return row

    def _number(self, pointer: Any, at: int) -> _Value:
        number = self._builder.load(self._builder.gep(pointer, [cgutils.intp_t(at)]))
        return _Value(self._builder, emit_spread(self._builder, number))


def _factor(gram: list[list[_Value]]) -> list[_Value]:
    """Turn G into L D L' in place, with D on the diagonal, and return D^-1.

    As in `blocks.eliminate`, a variable that is lost to rounding gets an inverse of 0.
    """
    builder, inverses = gram[0][0].builder, []
    floors = [row[-1] * _Value(builder, 1e-15) for row in gram]
    for k, floor in enumerate(floors):
        inverses.append(_Value(builder, emit_inverse_above(builder, gram[k][k].value, floor.value)))
        column = {i: gram[i][k] for i in range(k + 1, len(gram))}
        for i, entry in column.items():
            gram[i][k] = entry * inverses[k]
            for j in range(k + 1, i + 1):
                gram[i][j] = gram[i][j] - gram[i][k] * column[j]
    return inverses


def _emit_block(builder: Any, d: int, args: list[Any], results: list[_Variable]) -> None:
    """Emit the code for ``d`` channels, which sets the ``results`` that `narrow_block` returns."""
    *pointers, n1, n2 = args
    surrogates, (trace, above, below), p = _Surrogates(builder, d, pointers), results, 1 + d
    with cgutils.for_range(builder, n1) as loop:
        surrogates.step(loop.index)
    factor = surrogates.gram()
    # The count of rows is known, which takes one division out of each block's longest chain.
    factor[0][0] = _Value(builder, emit_spread(builder, builder.sitofp(n1, VECTOR.element)))
    inverses = _factor(factor)

    def take_new_row(t: Any) -> list[_Value]:
        """Add the row's whitened squared error to the trace; return each variable's square."""
        solved = surrogates.step(t)
        for i in range(len(solved)):
            for k in range(i):
                solved[i] = solved[i] - factor[i][k] * solved[k]
        squares = [value * value * inverse for value, inverse in zip(solved, inverses, strict=True)]
        trace.set(sum(squares[p:], trace.get()))
        return squares

    alone = builder.icmp_signed("==", builder.sub(n2, n1), n1.type(1))
    with builder.if_else(alone) as (one_new_row, several):
        with one_new_row:  # One new row changes |S| by 1 + trace / (1 + its leverage).
            below.set(sum(take_new_row(n1)[:p], below.get()))
            above.set(below.get() + trace.get())
        with several:
            with cgutils.for_range(builder, n2, start=n1) as loop:
                take_new_row(loop.index)
            _factor(large := surrogates.gram())
            for k in range(p, p + d):
                above.set(above.get() * large[k][k] * inverses[k])


@intrinsic
def narrow_block(
    _: Any, d: Any, model: Any, start: Any, pool: Any, here: Any, coming: Any, n1: Any, n2: Any
) -> Any:
    """Simulate and refit a block of `LANES` surrogates with ``d`` channels.

    Args:
        model, start, pool: Pointers to those arrays of the `Test`.
        here, coming: The pool offsets of this block's noise and the next block's, from `place`.
            Each has shape (stretches, `MOST_NARROW`).
        n1, n2: The rows in the small and in the large window.

    Returns:
        Three vectors: the trace in `statistic`, and the numerator and denominator of |S2| / |S1|.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        results = [_Variable(_Value(builder, first)) for first in (0.0, 1.0, 1.0)]
        for width in range(1, MOST_NARROW + 1):
            with builder.if_then(builder.icmp_signed("==", args[0], args[0].type(width))):
                _emit_block(builder, width, list(args[1:]), results)
        values = [result.get().value for result in results]
        return context.make_tuple(builder, signature.return_type, values)

    whole = types.intp
    return types.UniTuple(vector_type, 3)(
        whole, model, start, pool, here, here, whole, whole
    ), build
