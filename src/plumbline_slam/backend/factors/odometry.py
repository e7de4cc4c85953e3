"""A step on the floor, measured by odometry."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values
from plumbline_slam.backend.variables import (
    FLOOR_POSE,
    YAW_OFFSET,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.gauss_newton import cauchy_weight, huber_weight


@dataclass(frozen=True)
class OdometryFactor(Factor):
    pairs: Array
    """Nx2 floor poses: before and after."""
    steps: Array
    """Nx3: ahead, left and the turn."""
    sigmas: Array
    """Nx2, in metres and radians."""
    robust_width: float = math.inf
    """In sigmas. The turn has a Cauchy kernel. The travel has Huber's, since it alone gives the
    scale and must never be switched off."""

    def linearise(self, values: Values) -> Linearisation:
        state = values["floor_poses"], values["yaw_offset"][0, 0]
        residuals, jacobians, indices, weights = _terms(
            *state, self.pairs, self.steps, self.sigmas, self.robust_width
        )
        slots = FLOOR_POSE, FLOOR_POSE, YAW_OFFSET
        return Linearisation(residuals, jacobians, slots, indices, weights)


@kernel
def _terms(
    poses: Array, yaw_offset: float, pairs: Array, steps: Array, sigmas: Array, width: float
) -> tuple[Array, Array, Array, Array]:
    count = len(pairs)
    residuals, jacobians = np.empty((count, 3)), np.zeros((count, 3, 7))
    indices, weights = np.zeros((count, 3), np.int64), np.empty((count, 3))
    for n in range(count):
        indices[n, 0], indices[n, 1] = pairs[n, 0], pairs[n, 1]
        before, after = poses[pairs[n, 0]], poses[pairs[n, 1]]
        cosine, sine = math.cos(before[2] + yaw_offset), math.sin(before[2] + yaw_offset)
        x, y = cosine * steps[n, 0] - sine * steps[n, 1], sine * steps[n, 0] + cosine * steps[n, 1]
        turn = (after[2] - before[2] - steps[n, 2] + math.pi) % (2 * math.pi) - math.pi
        for a, error in enumerate((after[0] - before[0] - x, after[1] - before[1] - y, turn)):
            root = 1 / sigmas[n, a // 2]
            residuals[n, a] = root * error
            jacobians[n, a, 2] = jacobians[n, a, 6] = root * (y, -x, 0.0)[a]
            jacobians[n, a, a], jacobians[n, a, 3 + a] = -root, root
        weights[n, :2] = huber_weight(residuals[n, 0] ** 2 + residuals[n, 1] ** 2, width)
        weights[n, 2] = cauchy_weight(residuals[n, 2] ** 2, width)
    return residuals, jacobians, indices, weights
