"""The kernels' own linear algebra, beside NumPy's and SciPy's."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_triangular

from streamlls._base import compiler, dense
from streamlls._base.lanes import LANES, address, exp, load, log, store

compiled = numba.njit(**compiler._OPTIONS)  # With the same licence to reorder sums.
sides, seeds = st.integers(1, 45), st.integers(0, 1000)


@compiled
def pad(matrix):
    whole = dense.padded(*matrix.shape)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            whole[i, j] = matrix[i, j]
    return whole


@compiled
def products(left, right):
    depth, side = left.shape
    gram, squared = dense.padded(side, side), dense.padded(side, side)
    dense.add_products(pad(left), pad(right), depth, side, gram)
    outer = pad(left[:1].T * right[:1])
    dense.multiply(outer, outer, side, side, squared)
    return gram[:side, :side], squared


@compiled
def solved(factor, values):
    whole = pad(values)
    dense.solve_lower(pad(factor), *values.shape, whole)
    return whole[: len(values), : values.shape[1]]


@compiled
def eliminated(matrix, pivots):
    whole = pad(matrix)
    return dense.eliminate(whole, len(matrix), pivots), whole[: len(matrix), : len(matrix)]


def over_an_array(function):
    @compiled
    def apply(values):
        found = np.empty_like(values)
        for at in range(0, len(values), LANES):
            store(address(found, 0), at, function(load(address(values, 0), at)))
        return found

    return apply


logs, exps = over_an_array(log), over_an_array(exp)


def positive(side, seed):
    rows = np.random.default_rng(seed).normal(size=(3 * side, side))
    return rows.T @ rows


@given(sides, sides, seeds)
def test_products(depth, side, seed):
    left, right = np.random.default_rng(seed).normal(size=(2, depth, side))
    gram, squared = products(left, right)
    np.testing.assert_allclose(np.tril(gram), np.tril(left.T @ right), atol=1e-12)
    outer, expected = np.outer(left[0], right[0]), np.zeros_like(squared)
    expected[:side, :side] = outer @ outer
    np.testing.assert_allclose(squared, expected, atol=1e-11)


@given(sides, sides, seeds)
def test_a_triangular_solve_reads_only_the_lower_triangle(side, columns, seed):
    factor = np.linalg.cholesky(positive(side, seed))
    values = np.random.default_rng(seed).normal(size=(side, columns))
    found = solved(factor + np.triu(np.full((side, side), np.nan), 1), values)
    np.testing.assert_allclose(found, solve_triangular(factor, values, lower=True), atol=1e-10)


@given(sides, st.floats(0, 1), seeds)
def test_elimination_leaves_the_factor_and_the_schur_complement(side, share, seed):
    matrix, p = positive(side, seed), round(share * side)
    succeeded, found = eliminated(np.triu(matrix), p)
    expected = np.linalg.cholesky(matrix).T
    expected[p:, p:] = expected[p:, p:].T @ expected[p:, p:]
    assert succeeded
    np.testing.assert_allclose(np.triu(found), np.triu(expected), atol=1e-9)


@given(sides, seeds, st.sampled_from([0.99, 1.01]))
def test_elimination_succeeds_only_for_a_positive_definite_matrix(side, seed, share):
    matrix = positive(side, seed)
    matrix -= share * np.linalg.eigvalsh(matrix)[0] * np.eye(side)
    assert eliminated(matrix, side)[0] == (share < 1)


def test_the_vector_logarithm_is_exact_to_rounding():
    values = np.r_[np.geomspace(1e-306, 1e307, 8000), np.linspace(0.5, 2, 8000)]
    np.testing.assert_allclose(logs(values), np.log(values), rtol=1e-15, atol=1e-16)


def test_the_vector_exponential():
    values = np.r_[np.linspace(-900, 700, 8000), np.linspace(-1, 1, 8000)]
    np.testing.assert_allclose(exps(values), np.exp(values.clip(-700)), rtol=2e-13)


@pytest.mark.parametrize("value", [0.0, -1.0, 1e-320, np.inf, np.nan])
def test_the_logarithm_is_nan_out_of_range(value):
    assert np.isnan(logs(np.full(LANES, value))).all()
