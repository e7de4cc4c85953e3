"""Positive definite systems of a few unknowns, for kernels.

Numba's own solvers raise on a bad matrix, whereas an estimator must detect that and continue.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel


@kernel
def cholesky(matrix: Array, root: Array) -> bool:
    """Write the Cholesky factor of `matrix`'s leading block into the lower triangle of `root`.

    Reads the lower triangle only. Returns whether the block is positive definite.
    """
    for i in range(len(root)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
    return bool(root[-1, -1] > 0)


@kernel
def cholesky_solve(root: Array, vector: Array) -> None:
    """Multiply `vector`, in place, by the inverse of the matrix whose factor is `root`."""
    for i in range(len(root)):
        for k in range(i):
            vector[i] -= root[i, k] * vector[k]
        vector[i] /= root[i, i]
    for i in range(len(root) - 1, -1, -1):
        for k in range(i + 1, len(root)):
            vector[i] -= root[k, i] * vector[k]
        vector[i] /= root[i, i]


@kernel
def cholesky_inverse(root: Array, out: Array) -> None:
    """Write the inverse of the matrix whose factor is `root`."""
    for i in range(len(root)):
        for k in range(len(root)):
            out[i, k] = i == k
        cholesky_solve(root, out[i])


@kernel
def inverse(matrix: Array) -> Array:
    root, out = np.empty(matrix.shape), np.empty(matrix.shape)
    cholesky(matrix, root)
    cholesky_inverse(root, out)
    return out


@kernel
def whitener(matrix: Array) -> Array:
    """The inverse of the Cholesky factor, so that `w @ matrix @ w.T` is the identity.

    Its last entry is not finite unless the matrix is positive definite.
    """
    root, white = np.empty(matrix.shape), np.zeros(matrix.shape)
    cholesky(matrix, root)
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= root[i, k] * white[k, j]
            white[i, j] = rest / root[i, i]
    return white


@kernel
def is_positive_definite(matrix: Array) -> bool:
    return cholesky(matrix, np.empty(matrix.shape))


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
