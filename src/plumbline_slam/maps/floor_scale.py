"""The odometry's scale, from lines on the floor: they lie as far below the camera as it is high."""

import numpy as np

from plumbline_slam.arrays import Array

SCALE_SIGMA = 0.025
"""Of wheel odometry, before anything is measured."""
MAX_ERROR = 0.06
"""A line that would imply a larger one is not on the floor."""
LINE_SIGMA = 0.01
"""No one line gives the scale better."""
SIGMA_MARGIN = 2.0
"""A line's sigma takes the poses as known, so it is too small by about this."""
MIN_LINES = 2
ROUNDS = 5


def floor_scale(
    heights: Array, sigmas: Array, camera_height: float, height_sigma: float, scale: float
) -> tuple[float, float]:
    """The factor for the odometry and its sigma, from the horizontal lines of a map.

    The map was built with the factor `scale`. The lines' `heights` are above the floor.
    """
    below = camera_height - heights
    near = np.abs(scale * camera_height - below) < MAX_ERROR * below
    if near.sum() < MIN_LINES:
        return 1.0, SCALE_SIGMA
    factors = scale * camera_height / below[near]
    variances = (SIGMA_MARGIN * sigmas[near] / camera_height) ** 2 + LINE_SIGMA**2
    mean = float(np.median(factors))
    for _ in range(ROUNDS):
        weights = 1 / (variances + (factors - mean) ** 2)
        mean = float(weights @ factors / weights.sum())
    variance = 1 / weights.sum() + (height_sigma / camera_height) ** 2
    gain = SCALE_SIGMA**2 / (SCALE_SIGMA**2 + variance)
    return 1 + gain * (mean - 1), float(np.sqrt(gain * variance))
