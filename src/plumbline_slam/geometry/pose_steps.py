"""The pose algebra of a Gauss-Newton step, compiled: through NumPy it costs more than the pixels.

Poses and small motions are as in `geometry.se3`, one at a time.
"""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.so3_kernels import exponentials, logarithms


@kernel
def stepped(pose: Array, step: Array) -> Array:
    """`pose @ se3.from_vector(step[:6])`."""
    turn, moved = exponentials(step[3:6].reshape(1, 3))[0], pose.copy()
    for i in range(3):
        for j in range(3):
            moved[i, j] = (
                pose[i, 0] * turn[0, j] + pose[i, 1] * turn[1, j] + pose[i, 2] * turn[2, j]
            )
            moved[i, 3] += pose[i, j] * step[j]
    return moved


@kernel
def step_between(first: Array, second: Array) -> Array:
    """`se3.to_vector(se3.invert(first) @ second)`."""
    step, turn = np.zeros(6), np.zeros((1, 3, 3))
    for i in range(3):
        for k in range(3):
            step[i] += first[k, i] * (second[k, 3] - first[k, 3])
            for j in range(3):
                turn[0, i, j] += first[k, i] * second[k, j]
    step[3], step[4], step[5] = logarithms(turn)[0]
    return step


@kernel
def inverted(pose: Array) -> Array:
    """The upper three rows of `se3.invert(pose)`."""
    inverse = np.zeros((3, 4))
    for i in range(3):
        for j in range(3):
            inverse[i, j] = pose[j, i]
            inverse[i, 3] -= pose[j, i] * pose[j, 3]
    return inverse


@kernel
def image_motion(x: float, y: float, w: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The derivatives of x and of y at depth one, for a point at inverse depth w, by a small motion
    of the camera."""
    return (-w, 0.0, w * x, x * y, -1 - x * x, y), (0.0, -w, w * y, 1 + y * y, -x * y, -x)
