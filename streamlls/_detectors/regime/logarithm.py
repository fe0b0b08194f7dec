"""The logarithm of a small Gram matrix, computed without its eigenvectors.

Over the range of the eigenvalues, log(x + `RIDGE`) is within 1e-6 of c + sum of w / (x + s), for
sixteen shifts s with weights w. The same sum with matrix inverses gives the matrix logarithm. Each
lane of a SIMD vector computes one inverse, which is several times quicker than an
eigendecomposition.
"""

import numpy as np
from scipy.special import ellipj, ellipk

from streamlls._base.arrays import Floats
from streamlls._base.compiler import subroutine
from streamlls._base.lanes import LANES, address, inverse_above, load, shift, spread, store

# The share of a window's variance below which a direction counts as noise.
RIDGE = 1e-3
# The approximation holds up to this eigenvalue. A matrix's trace is at most its side, 41 or less.
LARGEST = 48.0
_TERMS = 2 * LANES


def _fractions() -> tuple[Floats, Floats, float]:
    """Return the shifts, which are Zolotarev's, and the least-squares weights and constant."""
    parameter = 1 - RIDGE / (LARGEST + RIDGE)
    sine, cosine, *_ = ellipj((np.arange(_TERMS) + 0.5) / _TERMS * ellipk(parameter), parameter)
    poles, x = RIDGE * (sine / cosine) ** 2, np.geomspace(RIDGE, LARGEST + RIDGE, 200)
    terms = np.column_stack([poles / (x[:, None] + poles), np.ones(len(x))])
    fitted = np.linalg.lstsq(terms, np.log(x))[0]
    return poles + RIDGE, fitted[:-1] * poles, float(fitted[-1])


_SHIFTS, _WEIGHTS, _CONSTANT = _fractions()


@subroutine
def logarithm(gram: Floats) -> Floats:
    """Return log(``gram`` + `RIDGE` I). Only the lower triangle is read, and only that is valid."""
    side = len(gram)
    entries = side * (side + 1) // 2
    memory, result = np.empty((entries + side + 1) * LANES), _CONSTANT * np.eye(side)
    start = -(memory.ctypes.data // 8) % LANES  # Each vector then fills one cache line.
    lanes = memory[start : start + (entries + side) * LANES].reshape(-1, LANES)
    matrix, column = address(lanes, 0), address(lanes, entries * LANES)
    for first in range(0, _TERMS, LANES):
        for i in range(side):
            for j in range(i + 1):
                store(matrix, (i * (i + 1) // 2 + j) * LANES, spread(gram[i, j]))
            for lane in range(LANES):
                lanes[i * (i + 3) // 2, lane] += _SHIFTS[first + lane]

        # Sweeping out each variable in turn (Goodnight 1979) leaves the negative of the inverse.
        for k in range(side):
            for j in range(side):
                store(column, j * LANES, load(matrix, _entry(j, k)))
            inverse, row = inverse_above(load(column, k * LANES), spread(0.0)), matrix
            for i in range(side):
                weight = load(column, i * LANES) * inverse
                for j in range(0, (i + 1) * LANES, LANES):
                    store(row, j, load(row, j) - weight * load(column, j))
                row = shift(row, (i + 1) * LANES)
            for j in range(side):
                store(matrix, _entry(j, k), load(column, j * LANES) * inverse)
            store(matrix, _entry(k, k), spread(0.0) - inverse)

        for i in range(side):
            for j in range(i + 1):
                total = 0.0
                for lane in range(LANES):
                    total += _WEIGHTS[first + lane] * lanes[i * (i + 1) // 2 + j, lane]
                result[i, j] -= total
    return result


@subroutine
def _entry(i: int, j: int) -> int:
    """Return where a symmetric matrix, packed as its lower triangle, holds entry (i, j)."""
    return (max(i, j) * (max(i, j) + 1) // 2 + min(i, j)) * LANES
