import re

import numba
import numpy as np
import pytest
from scipy import linalg as dense

from river_tpmoe.experts import linalg
from river_tpmoe.runtime.jit import private, uncached

factorise = uncached(linalg.factorise)
solve = uncached(linalg.solve)
append = uncached(linalg.append)
STRIDE = linalg.stride_for(70)


def problem(n):
    rng = np.random.default_rng(n)
    root = rng.normal(size=(n, n))
    return root @ root.T + np.eye(n), rng.normal(size=n)


def packed(matrix, y):
    factor = np.full(linalg.factor_size(STRIDE), np.nan)  # padding must never be relied on
    for i, row in enumerate(np.column_stack([matrix, np.ones(len(y)), y])):
        base = linalg.row_base(i, STRIDE)
        factor[base + i : base + len(row)] = row[i:]
    return factor


def assert_is_factor(factor, matrix, y):
    upper = dense.cholesky(matrix)
    solved = dense.solve_triangular(upper, np.column_stack([np.ones(len(y)), y]), trans="T")
    np.fill_diagonal(upper, 1 / np.diag(upper))
    for i, row in enumerate(np.hstack([upper, solved])):
        base = linalg.row_base(i, STRIDE)
        assert factor[base + i : base + len(row)] == pytest.approx(row[i:], abs=1e-11)


@pytest.mark.parametrize("n", [*range(1, 19), 49, 50, 69, 70])
def test_factorise_matches_scipy(n):
    matrix, y = problem(n)
    factor = packed(matrix, y)
    factorise(factor, n, STRIDE)
    assert_is_factor(factor, matrix, y)


def test_appending_matches_scipy():
    matrix, y = problem(70)
    factor = np.zeros(linalg.factor_size(STRIDE))
    for n in range(70):
        column = np.zeros(STRIDE)
        column[:n] = matrix[n, :n]
        append(factor, n, STRIDE, column, matrix[n, n] - solve(factor, n, STRIDE, column), y[n])
    assert_is_factor(factor, matrix, y)


def test_a_matrix_that_is_not_positive_gives_nan():
    factor = packed(np.array([[1.0, 2.0], [2.0, 1.0]]), np.zeros(2))
    factorise(factor, 2, STRIDE)
    assert np.isnan(factor[linalg.row_base(1, STRIDE) + 1])


def test_the_cholesky_loop_is_vector_code():
    arguments = packed(*problem(8)), 8, STRIDE
    factorise(*arguments)
    types = tuple(map(numba.typeof, arguments))
    assembly = private.compile_for(linalg.factorise, types).library.get_asm_str()
    assert len(re.findall(r"fnmadd\d+pd|mulpd|fml[as]\S*\s+v\d+", assembly)) >= 16
