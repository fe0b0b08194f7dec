"""Updates the Cholesky factor of a Gram matrix as rows are added, in O(side^2) time for each.

The factor is stored transposed, in its upper triangle, so that every inner loop runs along a row.
"""

import math

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import subroutine
from streamlls._model.gram import DOUBTFUL, factorise, pivot_floor


@subroutine
def factorise_upper(gram: Floats, origin: Floats, used: Integers, factor: Floats) -> int:
    """Do `factorise`, and transpose the factor."""
    width = factorise(gram, origin, used, factor)
    for i in range(1 + (len(gram) - 1) // len(origin) * width):
        for j in range(i):
            factor[j, i] = factor[i, j]
    return width


@subroutine
def whiten(factor: Floats, size: int, z: Floats) -> None:
    """Overwrite the first ``size`` entries of ``z`` with L^-1 z."""
    for k in range(size):
        z[k] = value = z[k] / factor[k, k]
        for i in range(np.uint64(k + 1), np.uint64(size)):  # Unsigned, or it would not vectorise.
            z[i] -= value * factor[k, i]


@subroutine
def rotate_in(factor: Floats, size: int, z: Floats) -> None:
    """Update the factor for the new row ``z`` by Givens rotations. ``z`` is overwritten."""
    for k in range(size):
        pivot = math.sqrt(factor[k, k] ** 2 + z[k] ** 2)
        cosine, sine = factor[k, k] / pivot, z[k] / pivot
        factor[k, k] = pivot
        for i in range(np.uint64(k + 1), np.uint64(size)):
            old, new = factor[k, i], z[i]
            factor[k, i], z[i] = cosine * old + sine * new, cosine * new - sine * old


@subroutine
def still_holds(
    gram: Floats, origin: Floats, used: Integers, size: int, factor: Floats, z: Floats
) -> bool:
    """Whether `factorise` would clearly choose the same ``size`` variables again.

    If not, a channel has become flat or redundant, or has recovered, or the case is borderline, and
    the caller must factorise afresh. ``z`` is scratch space.
    """
    d, rows, at, weakest = len(origin), gram[0, 0], 1, 1.0
    channel = 0
    for variable in range(1, len(gram)):
        raw, level = gram[variable, variable], origin[channel]
        channel = channel + 1 if channel + 1 < d else 0
        if at < size and used[at] == variable:
            pivot, floor = factor[at, at] ** 2, pivot_floor(raw, factor[0, at], rows, level)
            if not (pivot > floor and pivot * weakest >= DOUBTFUL * raw):
                return False
            at, weakest = at + 1, min(weakest, pivot / raw)
        elif variable <= d and raw:  # The first lag of a channel that was left out.
            for i in range(at):
                z[i] = gram[variable, used[i]]
            whiten(factor, at, z)
            pivot = raw
            for i in range(at):
                pivot -= z[i] ** 2
            if pivot > pivot_floor(raw, z[0], rows, level):
                return False
    return True
