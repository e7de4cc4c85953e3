"""A line segment that is vertical, or level and along a wall."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.factors.plane_direction import wall_directions
from plumbline_slam.backend.variables import (
    AZIMUTH,
    FOCAL_LENGTH,
    NONE,
    ROTATION,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.calibration import FOCAL
from plumbline_slam.geometry import se3

ROBUST_WIDTH = 1.5
"""In sigmas."""
GATE = math.radians(1.5)
"""A segment counts if exactly one direction is within this of its great circle."""


@dataclass(frozen=True)
class Segments:
    keyframes: Array
    circles: Array
    """Nx3 unit normals of their great circles, in the keyframe's optical frame, by the focal
    length that was given."""
    sigmas: Array
    """Radians."""


@dataclass(frozen=True)
class SegmentDirectionFactor(Factor):
    segments: Segments
    right_angles: bool
    """Whether each azimuth stands for two directions, a right angle apart."""

    def linearise(self, values: Values) -> Linearisation:
        keyframes, sigmas = self.segments.keyframes, self.segments.sigmas
        azimuths, owners = wall_directions(values, self.right_angles)
        zoom = math.exp(-values["calibration"][0, FOCAL])
        circles = se3.unit(self.segments.circles * (1, 1, zoom))
        residuals, jacobians, followed = _terms(
            keyframes, circles, sigmas, values["poses"], azimuths
        )
        indices = np.column_stack([keyframes, owners[followed], np.zeros_like(keyframes)])
        slots, weights = (ROTATION, AZIMUTH, FOCAL_LENGTH), robust_weights(residuals, ROBUST_WIDTH)
        return Linearisation(residuals, jacobians, slots, indices, weights)


@kernel
def _terms(
    keyframes: Array, circles: Array, sigmas: Array, poses: Array, azimuths: Array
) -> tuple[Array, Array, Array]:
    """Also returns each segment's direction, numbered as in `wall_directions`."""
    residuals, jacobians = np.zeros((len(circles), 1)), np.zeros((len(circles), 1, 5))
    followed = np.full(len(circles), NONE)
    directions, circle = np.zeros((len(azimuths) + 1, 3)), np.empty(3)
    directions[0, 2] = 1.0
    for d in range(len(azimuths)):
        directions[d + 1, 0], directions[d + 1, 1] = -math.sin(azimuths[d]), math.cos(azimuths[d])
    for n in range(len(circles)):
        k, count, direction, angle = keyframes[n], 0, 0, 0.0
        for i in range(3):
            circle[i] = 0.0
            for j in range(3):
                circle[i] += poses[k, i, j] * circles[n, j]
        for d in range(len(directions)):
            residual = (
                circle[0] * directions[d, 0]
                + circle[1] * directions[d, 1]
                + circle[2] * directions[d, 2]
            )
            if abs(residual) < GATE:
                count, direction, angle = count + 1, d, residual
        if count == 1:
            followed[n], residuals[n, 0] = direction, angle / sigmas[n]
            for i in range(3):
                a, b = (i + 1) % 3, (i + 2) % 3
                derivative = (
                    circle[a] * directions[direction, b] - circle[b] * directions[direction, a]
                )
                for j in range(3):
                    jacobians[n, 0, j] += poses[k, i, j] * derivative / sigmas[n]
                for j in range(2):
                    along = directions[direction, i] * poses[k, i, j]
                    jacobians[n, 0, 4] += along * circles[n, j] / sigmas[n]
                if i == 2:
                    jacobians[n, 0, 3] = -derivative / sigmas[n]
            jacobians[n, 0, 4] -= residuals[n, 0] * (1 - circles[n, 2] ** 2)
    return residuals, jacobians, followed
