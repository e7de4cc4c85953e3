"""The exponential and logarithm of rotations. SciPy's cost fifty times as much for one rotation."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel


@kernel
def exponentials(vectors: Array) -> Array:
    """Nx3 rotation vectors to Nx3x3 matrices, by way of quaternions."""
    out = np.empty((len(vectors), 3, 3))
    for n in range(len(vectors)):
        angle = math.sqrt(vectors[n, 0] ** 2 + vectors[n, 1] ** 2 + vectors[n, 2] ** 2)
        w, scale = math.cos(angle / 2), math.sin(angle / 2) / angle if angle > 0.0 else 0.5
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            a, b, c = scale * vectors[n, i], scale * vectors[n, j], scale * vectors[n, k]
            out[n, i, i] = 1.0 - 2.0 * (b * b + c * c)
            out[n, i, j], out[n, j, i] = 2.0 * (a * b - c * w), 2.0 * (a * b + c * w)
    return out


@kernel
def logarithms(matrices: Array) -> Array:
    """Nx3x3 matrices to Nx3 rotation vectors, precise up to half a turn."""
    out = np.empty((len(matrices), 3))
    for n in range(len(matrices)):
        m = matrices[n]
        trace = m[0, 0] + m[1, 1] + m[2, 2]
        # Any multiple of the quaternion will do; scaling by its largest component is stable.
        i = 0 if m[0, 0] >= max(m[1, 1], m[2, 2]) else (1 if m[1, 1] >= m[2, 2] else 2)
        j, k = (i + 1) % 3, (i + 2) % 3
        if trace >= m[i, i]:
            w, a, b, c = 1.0 + trace, m[k, j] - m[j, k], m[i, k] - m[k, i], m[j, i] - m[i, j]
        else:
            w, a = m[k, j] - m[j, k], 1.0 + 2.0 * m[i, i] - trace
            b, c = m[j, i] + m[i, j], m[k, i] + m[i, k]
        length = math.sqrt(a * a + b * b + c * c)
        scale = math.copysign(2.0 * math.atan2(length, abs(w)) / length, w) if length > 0.0 else 0.0
        out[n, i], out[n, j], out[n, k] = scale * a, scale * b, scale * c
    return out
