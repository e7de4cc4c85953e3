"""The odometry's scale, from lines on the floor: they lie as far below the camera as it is high."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration

NEAR_FLOOR = 0.15
"""Maximum height of a candidate floor line, as a fraction of the camera's height."""
LINE_SIGMA = 0.007
"""Minimum sigma of the scale from one line."""
SIGMA_MARGIN = 1.5
"""Inflation of a line's sigma, which treats the poses as exact."""
OUTLIER_DENSITY, MOSTLY_ABOVE = 4.0, 0.85
"""Density over the scale of lines off the floor, such as reflections and rug edges, and the
fraction by which it is higher above the floor, and lower below it."""
MAX_SIDED_SIGMA = 0.04
"""Maximum sigma for that asymmetry to apply. On a less certain line it would bias the scale."""


def floor_scale(
    heights: Array, sigmas: Array, camera_height: float, height_sigma: float, scale: float
) -> tuple[float, float]:
    """The factor for the odometry and its sigma, from the horizontal lines of a map.

    The map was built with the factor `scale`. The lines' `heights` are above the floor.
    """
    near = np.abs(heights) < NEAR_FLOOR * camera_height
    scales = scale * camera_height / (camera_height - heights[near])
    scale_sigmas = np.hypot(SIGMA_MARGIN * sigmas[near] / camera_height, LINE_SIGMA)
    skew = MOSTLY_ABOVE * (scale_sigmas < MAX_SIDED_SIGMA)
    found = OdometryCalibration().updated(
        scales, scale_sigmas, height_sigma / camera_height, OUTLIER_DENSITY, skew
    )
    return found.scale, found.scale_sigma
