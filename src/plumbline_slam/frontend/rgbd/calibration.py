"""What self-calibration estimates of an RGB-D camera: one vector, zero for a perfect sensor.

To first order each term displaces what was measured: `true = measured + field(measured) * term`,
for a point in the optical frame. `point_jacobian` holds the fields.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.vision.warp import WARP_TERMS, warp_basis

DEPTH_BIAS = slice(0, WARP_TERMS)
"""In 1/m; see `vision.warp`."""
FOCAL = WARP_TERMS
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
    """What decides how a rolling shutter and a late depth image distort one frame."""

    velocity: Array = field(default_factory=lambda: np.zeros(6))
    """Of the camera, as a small motion per second."""
    delay: float = 0.0
    """Seconds by which this frame's depth is later than `DELAY`."""
    delay_sigma: float = DELAY_SIGMA
    """Of that over all frames. Many cameras do not trigger colour and depth together."""


def point_jacobian(
    points: Array, slopes: Array, camera: Camera, velocity: Array, is_depth: bool
) -> Array:
    """NxTERMS: the derivatives of residuals that have the derivatives `slopes` by their `points`.

    The points (Nx3) come from the depth image, or else from the colour image.
    """
    jacobian = np.zeros((len(points), TERMS))
    x, y, z = points.T
    row = (camera.fy * y / z + camera.cy + 0.5) / camera.height - 0.5
    flow = velocity[:3] + points @ np.cross(velocity[3:], np.eye(3))
    by_time = np.einsum("ni,ni->n", slopes, flow)
    jacobian[:, FOCAL] = -(slopes[:, 0] * x + slopes[:, 1] * y)
    jacobian[:, DEPTH_READOUT if is_depth else READOUT] = row * by_time
    if is_depth:
        jacobian[:, DEPTH_ZOOM], jacobian[:, DELAY] = jacobian[:, FOCAL], by_time
        jacobian[:, BASELINE] = slopes[:, :2]
        jacobian[:, DEPTH_SHIFT] = slopes[:, :2] * z[:, None] - slopes[:, 2:] * points[:, :2]
        jacobian[:, DEPTH_SCALE] = outwards = np.einsum("ni,ni->n", slopes, points)
        jacobian[:, DEPTH_BIAS] = (outwards * z)[:, None] * warp_basis(points, camera)
    return jacobian
