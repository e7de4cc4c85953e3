"""Steps of robust Gauss-Newton, from blocks of residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel

FIXED = -1
"""In place of a column: the variable is not solved for."""
MAX_DENSE = 400
"""Up to so many columns, a dense solver is the faster."""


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


class NormalEquations:
    """Of variables with these `sizes`, in the order of their columns.

    A measurement may touch one variable, two whose first columns are a row of `pairs`, and any of
    the last `shared` variables besides.
    """

    def __init__(self, sizes: Array, pairs: Array, shared: int) -> None:
        self._size = size = int(sizes.sum())
        if size <= MAX_DENSE:
            self._rows = np.tile(np.arange(size, dtype=np.int32), size)
            self._starts = size * np.arange(size + 1, dtype=np.int32)
        else:
            pattern = _pattern(sizes, pairs, shared)
            self._rows, self._starts = (
                each.astype(np.int32) for each in (pattern.indices, pattern.indptr)
            )

    def step(self, groups: Sequence[Factors], damping: float) -> Array:
        """The step for all columns. `damping` is information against moving at all."""
        size, entries, gradient = self._size, np.zeros(len(self._rows)), np.zeros(self._size)
        for group in groups:
            terms = group.residuals, group.jacobians, group.columns, np.array(group.sizes)
            _add_terms(*terms, group.robust_width, self._starts, self._rows, entries, gradient)
        if size > MAX_DENSE:
            hessian = sparse.csc_matrix((entries, self._rows, self._starts), (size, size))
            hessian.setdiag(hessian.diagonal() + damping)
            factored = splu(hessian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            return -factored.solve(gradient)
        entries[:: size + 1] += damping
        matrix = entries.reshape(size, size).T
        _, solution, failure = lapack.dposv(matrix, gradient)
        # Rounding can leave it short of positive definite, where only the damping holds.
        return -(np.linalg.solve(matrix, gradient) if failure else solution)


def _pattern(sizes: Array, pairs: Array, shared: int) -> sparse.csr_matrix:
    """The entries of the normal equations that can be other than zero."""
    count = len(sizes)
    variables = np.repeat(np.arange(count), sizes)
    tied = variables[pairs[(pairs != FIXED).all(axis=1)]].T
    with_shared = np.mgrid[:count, count - shared : count].reshape(2, -1)
    ends = np.hstack([tied, with_shared, np.tile(np.arange(count), (2, 1))])
    blocks = sparse.csr_matrix((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    return (blocks + blocks.T)[:, variables].sorted_indices()[variables]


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
    """`starts`, `rows` and `entries` are a matrix in compressed columns."""
    count, height = residuals.shape
    is_dense = len(rows) == len(gradient) ** 2
    for n in range(count):
        square = 0.0
        for r in range(height):
            square += residuals[n, r] ** 2
        weight, right = 1.0 / (1.0 + square / robust_width**2), 0
        for b in range(len(sizes)):
            column, left = columns[n, b], 0
            for a in range(len(sizes)):
                row = columns[n, a]
                if row != FIXED and column != FIXED:
                    down = row if is_dense else _place_of(row, rows, starts, column)
                    for j in range(sizes[b]):
                        for i in range(sizes[a]):
                            total = 0.0
                            for r in range(height):
                                total += jacobians[n, r, left + i] * jacobians[n, r, right + j]
                            entries[starts[column + j] + down + i] += weight * total
                left += sizes[a]
            if column != FIXED:
                for j in range(sizes[b]):
                    for r in range(height):
                        gradient[column + j] += (
                            weight * jacobians[n, r, right + j] * residuals[n, r]
                        )
            right += sizes[b]


@kernel
def _place_of(row: int, rows: Array, starts: Array, column: int) -> int:
    """How far down its column an entry is stored."""
    low, high = np.int64(starts[column]), np.int64(starts[column + 1])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle] <= row else (low, middle)
    return int(low - starts[column])
