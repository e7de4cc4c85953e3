"""The odometry's scale, from lines on the floor: they lie as far below the camera as it is high."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from plumbline_slam.core.arrays import Array

SCALE_SIGMA = 0.025
"""Prior sigma of the wheel odometry's scale."""
STEP = 0.001
FACTORS = 1 + STEP * np.arange(-80, 81)
"""Candidate scale factors."""
NEAR_FLOOR = 0.15
"""Maximum height of a candidate floor line, as a fraction of the camera's height."""
LINE_SIGMA = 0.007
"""Minimum sigma of the scale from one line."""
SIGMA_MARGIN = 1.5
"""Inflation of a line's sigma, which treats the poses as exact."""
OUTLIER_DENSITY = 4.0
"""Outlier density over the factor, for lines off the floor such as reflections and rug edges."""
MOSTLY_ABOVE = 0.85
"""Fraction by which that density is higher above the floor, and lower below it."""
MAX_SIDED_SIGMA = 0.04
"""Maximum sigma for that asymmetry to apply. On a less certain line it would bias the scale."""


def floor_scale(
    heights: Array, sigmas: Array, camera_height: float, height_sigma: float, scale: float
) -> tuple[float, float]:
    """The factor for the odometry and its sigma, from the horizontal lines of a map.

    The map was built with the factor `scale`. The lines' `heights` are above the floor.
    """
    near = np.abs(heights) < NEAR_FLOOR * camera_height
    if not near.any():
        return 1.0, SCALE_SIGMA
    residuals = scale * camera_height / (camera_height - heights[near]) - FACTORS[:, None]
    factor_sigmas = np.hypot(SIGMA_MARGIN * sigmas[near] / camera_height, LINE_SIGMA)
    on_floor = np.exp(-((residuals / factor_sigmas) ** 2) / 2) / (
        math.sqrt(2 * math.pi) * factor_sigmas
    )
    side = np.tanh(residuals / factor_sigmas) * (factor_sigmas < MAX_SIDED_SIGMA)
    logs = np.log(on_floor + OUTLIER_DENSITY * (1 + MOSTLY_ABOVE * side)).sum(axis=1)
    blur = min(height_sigma / camera_height, 1.0) / STEP
    weights = gaussian_filter1d(np.exp(logs - logs.max()), blur, mode="constant")
    weights *= np.exp(-(((FACTORS - 1) / SCALE_SIGMA) ** 2) / 2)
    mean = float(np.average(FACTORS, weights=weights))
    return mean, math.sqrt(np.average((FACTORS - mean) ** 2, weights=weights))
