"""What self-calibration estimates of an RGB-D camera: one vector, zero for a perfect sensor.

To first order each term displaces what was measured: `true = measured + field(measured) * term`,
for a point in the optical frame. `point_jacobian` holds the fields.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.depth_bias import DEPTH_BIAS_TERMS, depth_bias_basis
from plumbline_slam.geometry.camera import Camera

DEPTH_BIAS = slice(0, DEPTH_BIAS_TERMS)
"""Coefficients in inverse depth (1/m); see `frontend.rgbd.depth_bias`."""
FOCAL = DEPTH_BIAS_TERMS
"""The logarithm of the true focal length over the given one."""
DEPTH_ZOOM = FOCAL + 1
"""The logarithm of the depth image's focal length over the colour image's."""
DEPTH_SHIFT = slice(DEPTH_ZOOM + 1, DEPTH_ZOOM + 3)
"""Radians by which the depth camera is turned towards x and towards y."""
BASELINE = slice(DEPTH_SHIFT.stop, DEPTH_SHIFT.stop + 2)
"""x and y of the depth camera in the colour camera's frame, in metres."""
DELAY = BASELINE.stop
"""Seconds from the colour image to the depth image, on average."""
READOUT, DEPTH_READOUT = DELAY + 1, DELAY + 2
"""Seconds from the top row of each image to the bottom row. The middle row is at the stamp."""
DEPTH_SCALE = DEPTH_READOUT + 1
"""The logarithm of the true depth over the measured one."""
TERMS = DEPTH_SCALE + 1

NOMINAL = np.zeros(TERMS)
DELAY_SIGMA = 0.005
"""Seconds by which a frame's delay differs from the mean, until that has been measured."""


@dataclass(frozen=True)
class Timing:
    """Per-frame state that determines the distortion by a rolling shutter and by delayed depth."""

    velocity: Array = field(default_factory=lambda: np.zeros(6))
    """Camera twist (m/s, rad/s), in the order of a small motion in `geometry.se3`."""
    delay: float = 0.0
    """Seconds by which this frame's depth is later than `DELAY`."""
    delay_sigma: float = DELAY_SIGMA
    """Sigma of `delay` over all frames (s). Many cameras do not sync colour and depth."""


def point_jacobian(
    points: Array, slopes: Array, camera: Camera, velocity: Array, is_depth: bool
) -> Array:
    """Jacobian (NxTERMS) of residuals, given `slopes` (Nx3), their derivatives by the points.

    The points (Nx3) come from the depth image, or else from the colour image.
    """
    points, slopes = (np.array(each, float, order="C") for each in (points, slopes))
    basis = depth_bias_basis(points, camera) if is_depth else np.empty((0, DEPTH_BIAS_TERMS))
    rows = camera.fy / camera.height, (camera.cy + 0.5) / camera.height - 0.5
    return _point_jacobian(points, slopes, basis, np.array(velocity, float), rows)


_SHIFT, _BASELINE = DEPTH_SHIFT.start, BASELINE.start


@kernel
def _point_jacobian(
    points: Array, slopes: Array, basis: Array, velocity: Array, rows: tuple[float, float]
) -> Array:
    """A non-empty depth bias `basis` means that the points come from the depth image."""
    jacobian = np.zeros((len(points), TERMS))
    tx, ty, tz, rx, ry, rz = (
        velocity[0],
        velocity[1],
        velocity[2],
        velocity[3],
        velocity[4],
        velocity[5],
    )
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        a, b, c = slopes[n, 0], slopes[n, 1], slopes[n, 2]
        by_time = (
            a * (tx + ry * z - rz * y) + b * (ty + rz * x - rx * z) + c * (tz + rx * y - ry * x)
        )
        jacobian[n, FOCAL] = -a * x - b * y
        jacobian[n, DEPTH_READOUT if len(basis) else READOUT] = by_time * (
            rows[0] * y / z + rows[1]
        )
        if len(basis):
            jacobian[n, DEPTH_ZOOM], jacobian[n, DELAY] = -a * x - b * y, by_time
            jacobian[n, _BASELINE], jacobian[n, _BASELINE + 1] = a, b
            jacobian[n, _SHIFT], jacobian[n, _SHIFT + 1] = a * z - c * x, b * z - c * y
            jacobian[n, DEPTH_SCALE] = outwards = a * x + b * y + c * z
            for k in range(DEPTH_BIAS_TERMS):
                jacobian[n, k] = outwards * z * basis[n, k]
    return jacobian
