"""Steps of robust Gauss-Newton, from blocks of residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

FIXED = -1
"""In place of a column: the variable is not solved for."""


@dataclass(frozen=True)
class Factors:
    """N measurements of one kind, each of R numbers, divided by their sigmas."""

    residuals: Array
    """NxR."""
    jacobians: Array
    """NxRxD: the derivatives by the V variables that a measurement touches, side by side."""
    columns: Array
    """NxV: each variable's first column."""
    sizes: Sequence[int]
    """V numbers that add up to D."""
    robust_width: float = np.inf
    """The length of a residual at which its Cauchy weight is one half."""


def columns_for(free: Array, size: int, start: int) -> Array:
    """The first column of each variable, for blocks of `size` from `start`; FIXED if not free."""
    return np.where(free, start + size * (np.cumsum(free) - 1), FIXED)


class DenseEquations:
    """The normal equations of `size` columns."""

    def __init__(self, size: int) -> None:
        self._starts = np.arange(0, size * size + 1, size, dtype=np.int32)
        self._rows = np.tile(np.arange(size, dtype=np.int32), size)

    def step_and_covariance(
        self, groups: Sequence[Factors], damping: float, last: int
    ) -> tuple[Array, Array]:
        """The step for all columns, and the `last` columns of the covariance.

        `damping` is added to the Hessian's diagonal.
        """
        entries, gradient = summed(groups, self._starts, self._rows)
        entries[:: len(gradient) + 1] += damping
        hessian, right = entries.reshape(len(gradient), -1).T, right_sides(gradient, last)
        _, solution, failure = lapack.dposv(hessian, right)
        # Rounding can break positive definiteness where only the damping constrains a variable.
        solution = np.linalg.solve(hessian, right) if failure else solution
        return solution[:, 0], solution[:, 1:]


def right_sides(gradient: Array, last: int) -> Array:
    """The right-hand sides that give the step and the `last` columns of the covariance."""
    return np.column_stack([-gradient, np.eye(len(gradient), last, last - len(gradient))])


def summed(groups: Sequence[Factors], starts: Array, rows: Array) -> tuple[Array, Array]:
    """The entries of the normal equations, in these compressed columns, and the gradient."""
    entries, gradient = np.zeros(len(rows)), np.zeros(len(starts) - 1)
    for group in groups:
        terms = group.residuals, group.jacobians, group.columns, np.array(group.sizes)
        _add_terms(*terms, group.robust_width, starts, rows, entries, gradient)
    return entries, gradient


@kernel
def _add_terms(
    residuals: Array,
    jacobians: Array,
    columns: Array,
    sizes: Array,
    robust_width: float,
    starts: Array,
    rows: Array,
    entries: Array,
    gradient: Array,
) -> None:
    count, height = residuals.shape
    is_dense, weighted = len(rows) == len(gradient) ** 2, np.empty((jacobians.shape[2], height))
    for n in range(count):
        square = 0.0
        for r in range(height):
            square += residuals[n, r] ** 2
        weight, right = 1.0 / (1.0 + square / robust_width**2), 0
        for b in range(len(sizes)):
            column, left = columns[n, b], 0
            right += sizes[b]
            if column == FIXED:
                continue
            for j in range(sizes[b]):
                for r in range(height):
                    weighted[j, r] = weight * jacobians[n, r, right - sizes[b] + j]
                    gradient[column + j] += weighted[j, r] * residuals[n, r]
            for a in range(len(sizes)):
                row = columns[n, a]
                if row != FIXED:
                    down = row if is_dense else _place_of(row, rows, starts, column)
                    for j in range(sizes[b]):
                        for i in range(sizes[a]):
                            total = 0.0
                            for r in range(height):
                                # Unsigned indices spare the checks for negative ones.
                                total += jacobians[n, r, np.uint64(left + i)] * weighted[j, r]
                            entries[np.uint64(starts[column + j] + down + i)] += total
                left += sizes[a]


@kernel
def _place_of(row: int, rows: Array, starts: Array, column: int) -> int:
    """An entry's offset within its compressed column."""
    low, high = np.int64(starts[column]), np.int64(starts[column + 1])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle] <= row else (low, middle)
    return int(low - starts[column])
