"""From a table of residuals to robust normal equations for a pose.

A system is a 6xM array: the information, then the gradient, then any further right-hand sides.
The latter come from a table's rows after RESIDUAL. The loops here vectorise, in float32.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.residuals import JITTER, LIGHT, POINT, RESIDUAL, SLOPE
from plumbline_slam.frontend.rgbd.template import MAD_TO_SIGMA
from plumbline_slam.geometry.small_matrices import plus, product, solve

MIN_SAMPLES = 20
"""A term with fewer samples in view is left out."""
MIN_SCALE, MAX_SCALE = 0.5, 2048.0
"""Bounds on the robust scale of the residuals, in multiples of the noise model's sigma."""
SCALE_BISECTIONS = 10
"""Number of bisections; enough to find the scale to 1%."""
CAUCHY_WIDTH = 2.4
"""In robust sigmas; 95% efficient on Gaussian noise."""
LIGHT_INFORMATION = np.diag([1 / 0.1**2, 1 / 10.0**2])
"""Prior on a step of gain (sigma 0.1) and offset (10 grey levels), for when they are unobserved."""
DAMPING = 1e-2 * np.eye(6)
"""Information in every direction (sigma 10 m or rad), so that each solve is regular."""


@kernel
def cauchy_roots(table: Array, count: int, weight: float) -> Array:
    """The root of `weight` times the robust weight of each of the first `count` samples."""
    roots, residuals = np.empty(count if count >= MIN_SAMPLES else 0, np.float32), table[RESIDUAL]
    least, narrow = np.float32(robust_scale(residuals, count) ** 2), np.float32(CAUCHY_WIDTH**-2)
    for i in range(len(roots)):
        roots[i] = math.sqrt(np.float32(weight) / (least + narrow * residuals[i] * residuals[i]))
    return roots


@kernel
def robust_scale(residuals: Array, count: int) -> float:
    """Robust sigma (MAD) of the first `count` residuals, by bisection: counting vectorises."""
    low, high = MIN_SCALE, MAX_SCALE
    for _ in range(SCALE_BISECTIONS):
        middle = math.sqrt(low * high)
        limit, smaller = np.float32(middle / MAD_TO_SIGMA), 0
        for i in range(count):
            smaller += abs(residuals[i]) < limit
        low, high = (low, middle) if 2 * smaller > count else (middle, high)
    return low


@kernel
def normal_equations(table: Array, roots: Array) -> tuple[Array, Array, Array]:
    """The system with brightness marginalised out; the information that noise alone would give; and
    the solved brightness system (2xM), which gives the change in gain and offset for a pose
    step."""
    full = _gram(weighted_jacobian(table, roots))
    kept = np.empty((8, full.shape[1] - 2))
    for i in range(8):
        for j in range(kept.shape[1]):
            kept[i, j] = full[i, j if j < 6 else j + 2]
    light = solve(plus(LIGHT_INFORMATION.copy(), 1.0, full[6:8, 6:8].copy()), kept[6:])
    system = plus(kept[:6], -1.0, product(full[:6, 6:8].copy(), light))
    jitter = np.empty((6, len(roots)), np.float32)
    _fill_by_pose(table, table[JITTER:], roots, jitter)
    return system, plus(DAMPING.copy(), 1.0, _gram(jitter)), light


@kernel
def weighted_jacobian(table: Array, roots: Array) -> Array:
    """Rows of derivatives by the view's pose (6) and by brightness (2), then the right-hand sides.

    Each column is multiplied by its entry in `roots`.
    """
    out = np.empty((6 + len(table) - LIGHT, len(roots)), np.float32)
    _fill_by_pose(table, table[SLOPE:], roots, out)
    for row in range(6, len(out)):
        source, target = table[LIGHT + row - 6], out[row]
        for i in range(len(roots)):
            target[i] = source[i] * roots[i]
    return out


@kernel
def _fill_by_pose(table: Array, slopes: Array, roots: Array, out: Array) -> None:
    for axis in range(3):
        second, third = (axis + 1) % 3, (axis + 2) % 3
        a, b, c = slopes[axis], slopes[second], slopes[third]
        y, z = table[POINT + second], table[POINT + third]
        by_shift, by_turn = out[axis], out[3 + axis]
        for i in range(len(roots)):
            by_shift[i] = -a[i] * roots[i]
            by_turn[i] = (b[i] * z[i] - c[i] * y[i]) * roots[i]


@kernel
def _gram(rows: Array) -> Array:
    """`rows[:8] @ rows.T`, without waking the threads of a BLAS library."""
    out = np.empty((min(len(rows), 8), len(rows)))
    for i in range(len(out)):
        for j in range(len(rows)):
            first, second, total = rows[i], rows[j], np.float32(0)
            for k in range(len(first) if j >= i else 0):
                total += first[k] * second[k]
            out[i, j] = total if j >= i else out[j, i]
    return out
