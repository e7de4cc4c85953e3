"""The odometry's scale, from lines on the floor: they lie as far below the camera as it is high."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from plumbline_slam.arrays import Array

SCALE_SIGMA = 0.025
"""Of wheel odometry, before anything is measured."""
STEP = 0.001
FACTORS = 1 + STEP * np.arange(-80, 81)
"""Those that are weighed."""
NEAR_FLOOR = 0.15
"""A line within this share of the camera's height from the floor may be on it."""
LINE_SIGMA = 0.007
"""No one line gives the scale better."""
SIGMA_MARGIN = 1.5
"""A line's sigma takes the poses as known, so it is too small by about this."""
STRAY_DENSITY = 4.0
"""Of the factors of lines that are not on the floor, such as reflections and the edges of rugs."""
MOSTLY_ABOVE = 0.85
"""The share by which that is more above the floor, and less below it."""
MAX_SIDED_SIGMA = 0.04
"""A vaguer line is on neither side; counting it so would only pull the scale one way."""


def floor_scale(
    heights: Array, sigmas: Array, camera_height: float, height_sigma: float, scale: float
) -> tuple[float, float]:
    """The factor for the odometry and its sigma, from the horizontal lines of a map.

    The map was built with the factor `scale`. The lines' `heights` are above the floor.
    """
    near = np.abs(heights) < NEAR_FLOOR * camera_height
    if not near.any():
        return 1.0, SCALE_SIGMA
    misses = scale * camera_height / (camera_height - heights[near]) - FACTORS[:, None]
    spreads = np.hypot(SIGMA_MARGIN * sigmas[near] / camera_height, LINE_SIGMA)
    on_floor = np.exp(-((misses / spreads) ** 2) / 2) / (math.sqrt(2 * math.pi) * spreads)
    side = np.tanh(misses / spreads) * (spreads < MAX_SIDED_SIGMA)
    logs = np.log(on_floor + STRAY_DENSITY * (1 + MOSTLY_ABOVE * side)).sum(axis=1)
    blur = min(height_sigma / camera_height, 1.0) / STEP
    weights = gaussian_filter1d(np.exp(logs - logs.max()), blur, mode="constant")
    weights *= np.exp(-(((FACTORS - 1) / SCALE_SIGMA) ** 2) / 2)
    mean = float(np.average(FACTORS, weights=weights))
    return mean, math.sqrt(np.average((FACTORS - mean) ** 2, weights=weights))
