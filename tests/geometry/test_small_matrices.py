import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.geometry.small_matrices import is_positive_definite, solve, whitener


@pytest.mark.parametrize("size", [1, 2, 6, 8])
def test_a_positive_definite_system_is_solved(size):
    rng = np.random.default_rng(size)
    rows, right = rng.normal(size=(size + 3, size)), rng.normal(size=(size, 4))
    matrix = rows.T @ rows
    assert is_positive_definite(matrix)
    assert_allclose(matrix @ solve(matrix, right), right, atol=1e-9)
    assert_allclose(whitener(matrix) @ matrix @ whitener(matrix).T, np.eye(size), atol=1e-9)


@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan])
@pytest.mark.parametrize("where", [0, 2])
def test_any_other_gives_no_step(bad, where):
    matrix = np.eye(3)
    matrix[where, where] = bad
    assert not is_positive_definite(matrix)
    assert_allclose(solve(matrix, np.ones((3, 1))), 0.0)
