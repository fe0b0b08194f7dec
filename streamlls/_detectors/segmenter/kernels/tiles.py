"""The innermost loop of the surrogates' sums: a tile of 4 x 4 dot products, kept in registers.

A processor starts two multiply-adds a cycle, and each takes four cycles. Keeping it busy therefore
needs eight independent sums, and fewer loads than products. Every entry is a vector of lanes.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from streamlls._base.lanes import CONTRACT, LANES, vector_at

TILE = 4
# Whether there are 32 registers of a whole vector each. If not, sums are taken four at a time.
ROOMY = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)

# A sum, as the row and the column of its factors. A column of None is the constant 1.
Sum = tuple[int, int | None]


def _add_sums(
    builder: Any, sums: list[Sum], rows: Any, columns: Any, count: Any, place: Callable[..., Any]
) -> None:
    """Emit loops that add ``count`` products to each of the sums, which lie at ``place(sum)``."""
    at_once = len(sums) if ROOMY else 4
    for first in range(0, len(sums), at_once):
        totals = {
            pair: cgutils.alloca_once_value(builder, builder.load(place(*pair), align=8))
            for pair in sums[first : first + at_once]
        }
        with cgutils.for_range(builder, count) as loop:
            offset = builder.mul(loop.index, count.type(LANES))
            left, right = (  # LLVM drops the loads that are unused or repeated.
                [builder.load(vector_at(builder, start, offset), align=8) for start in starts]
                for starts in (cgutils.unpack_tuple(builder, side) for side in (rows, columns))
            )
            for (i, j), total in totals.items():
                term = left[i] if j is None else builder.fmul(left[i], right[j], flags=CONTRACT)
                builder.store(builder.fadd(builder.load(total), term, flags=CONTRACT), total)
        for pair, total in totals.items():
            builder.store(builder.load(total), place(*pair), align=8)


def _entry(builder: Any, tile: Any, pitch: Any, i: int, j: int) -> Any:
    offset = builder.add(builder.mul(pitch, pitch.type(i)), pitch.type(j * LANES))
    return vector_at(builder, tile, offset)


@intrinsic
def add_tile(_: Any, tile: Any, pitch: Any, rows: Any, columns: Any, count: Any) -> Any:
    """Add to ``tile[i, j]`` the sum of ``count`` products from ``rows[i]`` and ``columns[j]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        tile, pitch, rows, columns, count = args
        quarters = product((0, 2), (0, 2), (0, 1), (0, 1))
        sums: list[Sum] = [(top + i, left + j) for top, left, i, j in quarters]
        _add_sums(builder, sums, rows, columns, count, partial(_entry, builder, tile, pitch))

    return types.void(tile, types.intp, rows, columns, types.intp), build


@intrinsic
def add_diagonal_tile(_: Any, tile: Any, totals: Any, pitch: Any, rows: Any, count: Any) -> Any:
    """As `add_tile` of ``rows`` with themselves, for j <= i; ``totals[i, 0]`` gets their sums."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        tile, totals, pitch, rows, count = args
        sums: list[Sum] = [(i, j) for i in range(TILE) for j in (None, *range(i + 1))]

        def place(i: int, j: int | None) -> Any:
            return _entry(builder, totals if j is None else tile, pitch, i, j or 0)

        _add_sums(builder, sums, rows, rows, count, place)

    return types.void(tile, totals, types.intp, rows, types.intp), build
