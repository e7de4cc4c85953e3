"""The depth's scale, which only odometry and the mounting can show."""

import math

import numpy as np

from plumbline_slam.arrays import Array

ODOMETRY_SIGMA, SIGNIFICANT = 0.02, 3.3
"""The usual error of a wheel's radius, as a share; and the sigmas beyond which depth is blamed."""
MIN_STEP, MIN_STEPS = 0.1, 6
"""Metres between two keyframes from which their distance is compared, and the least such steps."""
MAX_FACTOR = 1.6
"""A larger error is one of units, which `diagnosis.depth_scale` names and does not mend."""


def depth_scale(by_depth: Array, by_odometry: Array, applied: float, by_floor: float) -> float:
    """The logarithm of the true depth over the measured one; zero unless it plainly is not.

    `by_depth` are distances between keyframes with the scale `applied`, and `by_odometry` the same
    by the wheels. `by_floor` is the camera's height by its mounting over that by depth, or NaN.
    """
    is_long = (by_depth > MIN_STEP) & (by_odometry > MIN_STEP)
    ratios = np.log(by_odometry[is_long] / by_depth[is_long])
    if len(ratios) < MIN_STEPS:
        return applied
    low, middle, high = applied + np.percentile(ratios, [25, 50, 75])
    sigma = math.hypot(ODOMETRY_SIGMA, (high - low) / math.sqrt(len(ratios)))
    floor = applied + math.log(by_floor) if by_floor > 0 else math.nan
    blames_wheels = abs(floor) < abs(floor - middle)
    is_plain = SIGNIFICANT * sigma < abs(middle) < math.log(MAX_FACTOR)
    return float(middle) if is_plain and not blames_wheels else 0.0
