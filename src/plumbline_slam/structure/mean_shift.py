"""Mean shift to the nearest mode of a distribution of directions (Joo et al., Sec. 4.1.1)."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

REACH = 3.0
"""Samples beyond this many bandwidths are ignored."""
MAX_STEPS = 12
CONVERGED = math.radians(0.01)


@kernel
def mean_shift(
    vectors: Array, weights: Array, seed: Array, bandwidth: float
) -> tuple[Array, float]:
    """The mode near `seed`, on its side of the sphere, and the kernel-weighted mass there.

    Each step is the mean in the tangent plane, under a Gaussian kernel of `bandwidth` radians.
    """
    x, y, z = seed[0], seed[1], seed[2]
    nearest = math.cos(REACH * bandwidth)
    mass = 0.0
    for _ in range(MAX_STEPS):
        mass = sx = sy = sz = 0.0
        for i in range(len(vectors)):
            cosine = vectors[i, 0] * x + vectors[i, 1] * y + vectors[i, 2] * z
            if abs(cosine) > nearest:
                weight = weights[i] * math.exp((abs(cosine) - 1.0) / (bandwidth * bandwidth))
                mass += weight
                # Dividing by the cosine lands on the tangent plane, whatever the sample's sign.
                weight /= cosine
                sx, sy = sx + weight * vectors[i, 0], sy + weight * vectors[i, 1]
                sz += weight * vectors[i, 2]
        if mass == 0.0:
            break
        length = math.sqrt(sx * sx + sy * sy + sz * sz)
        x, y, z = sx / length, sy / length, sz / length
        if length * length < mass * mass * (1.0 + CONVERGED * CONVERGED):
            break
    return np.array([x, y, z]), mass
