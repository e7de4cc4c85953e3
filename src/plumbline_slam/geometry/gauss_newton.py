"""Gauss-Newton for small dense problems, and the robust weights of all least-squares problems.

The normal equations of D unknowns are one matrix of D+1 rows: the Hessian, bordered by the
gradient. A kernel sums them with `add_prior` and `add_row`, or from a table with `products`, and
solves them with `newton_step`. `robust_fit` does all of that for a linear problem.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.small_matrices import cholesky, cholesky_solve


@kernel
def cauchy_weight(chi2: float, width: float) -> float:
    """One half for a residual of `width` sigmas. Its square is the Geman-McClure weight."""
    return 1 / (1 + chi2 / width**2)


@kernel
def huber_weight(chi2: float, width: float) -> float:
    """One up to a residual of `width` sigmas. Beyond, the residual's influence stays constant."""
    return 1 / max(math.sqrt(chi2) / width, 1.0)


@kernel
def add_row(
    normal: Array, jacobian: Array | tuple[float, ...], residual: float, weight: float
) -> None:
    """Add one residual, with its derivatives by the unknowns. A tuple's loops are unrolled."""
    size = len(jacobian)
    for a in range(size):
        weighted = weight * jacobian[a]
        normal[a, size] += weighted * residual
        for b in range(size):
            normal[a, b] += weighted * jacobian[b]


@kernel
def add_prior(normal: Array, information: Array, state: Array, mean: Array) -> None:
    """Add a Gaussian prior on the unknowns, whose present values are `state`."""
    size = len(normal) - 1
    for a in range(size):
        for b in range(size):
            normal[a, b] += information[a, b]
            normal[a, size] += information[a, b] * (state[b] - mean[b])


@kernel
def products(rows: Array, count: int) -> Array:
    """`rows @ rows.T`, over the first `count` columns.

    If `rows` holds a Jacobian's columns and then the residuals, these are the normal equations.
    """
    normal = np.empty((len(rows), len(rows)))
    for a in range(len(rows)):
        for b in range(a + 1):
            total = rows.dtype.type(0)
            for i in range(count):
                total += rows[a, i] * rows[b, i]
            normal[a, b] = normal[b, a] = total
    return normal


@kernel
def newton_step(normal: Array) -> Array:
    """The step that solves the normal equations; zero if the Hessian is singular."""
    size = len(normal) - 1
    root, step = np.empty((size, size)), np.zeros(size)
    if cholesky(normal, root):
        for a in range(size):
            step[a] = -normal[a, size]
        cholesky_solve(root, step)
    return step


@kernel
def robust_fit(
    jacobian: Array, residuals: Array, prior: Array, widths: Array, power: int
) -> tuple[Array, Array, Array]:
    """The x that minimises `residuals + jacobian @ x`, by iteratively reweighted least squares.

    `prior` is the information of x about zero. There is one round for each of the kernel's
    `widths`; `power` is 1 for Cauchy's and 2 for Geman-McClure's. Also returns the information of
    x, and the residuals that remain.
    """
    size = len(prior)
    normal, remaining, x = np.empty((size + 1, size + 1)), residuals.copy(), np.zeros(size)
    for width in widths:
        normal[:] = 0.0
        add_prior(normal, prior, x, x)
        for i in range(len(residuals)):
            weight = cauchy_weight(remaining[i] ** 2, width) ** power
            add_row(normal, jacobian[i], residuals[i], weight)
        x = newton_step(normal)
        for i in range(len(residuals)):
            remaining[i] = residuals[i]
            for a in range(size):
                remaining[i] += jacobian[i, a] * x[a]
    return x, normal[:size, :size].copy(), remaining
