"""Positive definite systems of a few unknowns, for kernels.

Numba's own solvers raise on a bad matrix, whereas an estimator must detect that and continue.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel


@kernel
def whitener(matrix: Array) -> Array:
    """The inverse of the Cholesky factor, so that `w @ matrix @ w.T` is the identity.

    Its last entry is not finite unless the matrix is positive definite.
    """
    size = len(matrix)
    root, inverse = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
        for j in range(i + 1):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= root[i, k] * inverse[k, j]
            inverse[i, j] = rest / root[i, i]
    return inverse


@kernel
def is_positive_definite(matrix: Array) -> bool:
    return bool(whitener(matrix)[-1, -1] < math.inf)


@kernel
def solve(matrix: Array, right: Array) -> Array:
    """Solve `matrix @ x = right` (NxM). Returns zeros unless `matrix` is positive definite."""
    white = whitener(matrix)
    if not white[-1, -1] < math.inf:
        return np.zeros(right.shape)
    return product(transposed(white), product(white, right))


@kernel
def product(left: Array, right: Array) -> Array:
    """`left @ right`, without a call to BLAS."""
    out = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            for j in range(right.shape[1]):
                out[i, j] += left[i, k] * right[k, j]
    return out


@kernel
def transposed(matrix: Array) -> Array:
    """The transpose as a C-ordered copy: another memory layout would recompile the kernels."""
    return matrix.T.copy()


@kernel
def plus(first: Array, factor: float, second: Array) -> Array:
    """`first + factor * second`, which compiles in a fraction of that expression's time."""
    out = np.empty(second.shape)
    for i in range(second.shape[0]):
        for j in range(second.shape[1]):
            out[i, j] = first[i, j] + factor * second[i, j]
    return out
