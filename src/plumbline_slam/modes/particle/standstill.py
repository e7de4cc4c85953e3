"""Telling a robot that stands, while its odometry creeps, from one that moves slowly."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3

SLOW = 2.0
"""Seconds. Only a step that took so long can be creep, such as a gyroscope's."""
MIN_BEARING = math.radians(10.0)
"""Between the way ahead and the plane of a segment that any step along a corridor would move."""
SAME_PIXELS = 0.5
"""By which both ends of a segment may lie off the one that it was."""
MIN_WITNESSES, MIN_SHARE = 3, 0.6
"""So many such segments must have stayed, and that share of them."""


def has_stood(before: Array, now: Array, pixel: float) -> bool:
    """From two views' segments, as unit rays (Nx2x3) in the level frame. `pixel` is in radians."""
    witnesses = before[np.abs(_normals(before)[:, 0]) > math.sin(MIN_BEARING)]
    is_on_line = (np.abs(witnesses @ _normals(now).T) < SAME_PIXELS * pixel).all(axis=1)
    stayed = int(is_on_line.any(axis=1).sum())
    return stayed >= max(MIN_WITNESSES, MIN_SHARE * len(witnesses))


def _normals(ends: Array) -> Array:
    return se3.unit(np.cross(ends[:, 0], ends[:, 1]))
