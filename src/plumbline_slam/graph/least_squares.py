"""One step of sparse, robust Gauss-Newton, from blocks of residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from plumbline_slam.arrays import Array

FIXED = -1
"""In place of a column: the variable is not solved for."""


@dataclass(frozen=True)
class Factors:
    """N measurements of one kind, each of R numbers, divided by their sigmas."""

    residuals: Array
    """NxR."""
    jacobians: Sequence[tuple[Array, Array]]
    """Per variable that a measurement touches: its first column (N), and NxRxD derivatives."""
    robust_width: float = np.inf
    """The length of a residual at which its Cauchy weight is one half."""


def columns_for(free: Array, size: int, start: int) -> Array:
    """The first column of each variable, for blocks of `size` from `start`; FIXED if not free."""
    return np.where(free, start + size * (np.cumsum(free) - 1), FIXED)


def gauss_newton_step(groups: Sequence[Factors], damping: Array) -> Array:
    """The step for all columns. `damping` is information, per column, against moving at all."""
    rows, columns, values, residuals = [], [], [], []
    offset = 0
    for group in groups:
        count, width = group.residuals.shape
        roots = 1 / np.sqrt(1 + (group.residuals**2).sum(axis=1) / group.robust_width**2)
        for first, jacobian in group.jacobians:
            free = np.flatnonzero(first != FIXED)
            block = jacobian[free] * roots[free, None, None]
            row = offset + width * free[:, None, None] + np.arange(width)[:, None]
            column = first[free, None, None] + np.arange(block.shape[2])
            rows.append(np.broadcast_to(row, block.shape).ravel())
            columns.append(np.broadcast_to(column, block.shape).ravel())
            values.append(block.ravel())
        residuals.append((group.residuals * roots[:, None]).ravel())
        offset += count * width
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    matrix = sparse.csr_matrix(entries, shape=(offset, len(damping)))
    hessian = (matrix.T @ matrix + sparse.diags(damping)).tocsc()
    factored = splu(hessian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return -factored.solve(matrix.T @ np.concatenate(residuals))
