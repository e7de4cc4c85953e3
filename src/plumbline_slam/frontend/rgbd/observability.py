"""Separating the observable directions of an alignment from those that noise only mimics.

Along a corridor, the slightest tilt of the walls' normals looks like a constraint, and would
pull the pose by metres to explain millimetres.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.residuals import JITTER, POINT, SLOPE
from plumbline_slam.geometry.small_matrices import (
    is_positive_definite,
    plus,
    product,
    transposed,
    whitener,
)

SIGNAL_RATIO = (2.0, 6.0)
"""Information over that of noise alone: where a direction starts to count, and counts fully."""
SAMPLE_SIGNAL_RATIO = 6.0
"""A single sample observes a motion if its slope along it is this many times its jitter."""


@kernel
def above_noise(system: Array, noise: Array) -> tuple[Array, Array]:
    """The system (6xM) less the directions that `noise` explains; and those directions (Nx6)."""
    low, high = SIGNAL_RATIO
    information, white = system[:, :6].copy(), whitener(noise)
    if is_positive_definite(plus(information, -high, noise)):
        return system, np.empty((0, 6))
    whitened = product(white, product(information, transposed(white)))
    if not abs(whitened.sum()) < math.inf:
        return np.zeros(system.shape), np.empty((0, 6))
    ratios, vectors = np.linalg.eigh(whitened)
    axes = product(vectors.T.copy(), white)
    kept, open_count = product(axes, system), 0
    for i in range(6):
        open_count += ratios[i] < high
        for j in range(kept.shape[1]):
            kept[i, j] *= min(max((ratios[i] - low) / (high - low), 0.0), 1.0)
    return product(product(noise, transposed(axes)), kept), axes[:open_count]


@kernel
def witnesses(table: Array, roots: Array, motions: Array) -> tuple[Array, int]:
    """`roots`, zeroed except for samples that clearly observe one of the small `motions` (Nx6), and
    the number of those samples.

    Examples are a far end wall or one door frame, which the near walls' jitter drowns in the sum.
    """
    selected, ratio = np.zeros(len(roots), np.float32), np.float32(SAMPLE_SIGNAL_RATIO**2)
    for motion in motions.astype(np.float32):
        tx, ty, tz, rx, ry, rz = motion[0], motion[1], motion[2], motion[3], motion[4], motion[5]
        for i in range(len(roots)):
            x, y, z = table[POINT, i], table[POINT + 1, i], table[POINT + 2, i]
            dx, dy, dz = tx + ry * z - rz * y, ty + rz * x - rx * z, tz + rx * y - ry * x
            signal = dx * table[SLOPE, i] + dy * table[SLOPE + 1, i] + dz * table[SLOPE + 2, i]
            a, b, c = table[JITTER, i], table[JITTER + 1, i], table[JITTER + 2, i]
            noise = (dx * dx + dy * dy + dz * dz) * (a * a + b * b + c * c)
            root, before = roots[i], selected[i]
            selected[i] = root if signal * signal > ratio * noise else before
    count = 0
    for i in range(len(selected)):
        count += selected[i] > 0
    return selected, count
