"""Telling a robot that stands, while its odometry creeps, from one that moves slowly."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

SLOW = 2.0
"""Minimum duration in seconds of a step that may be odometry creep, such as a gyroscope's drift."""
MIN_BEARING = math.radians(10.0)
"""Minimum angle between the forward axis and a segment's plane for forward motion to move it."""
SAME_PIXELS = 0.5
"""Largest distance in pixels of both ends from a segment's line for it to count as unmoved."""
MIN_WITNESSES, MIN_SHARE = 3, 0.6
"""Minimum number and fraction of such segments that must be unmoved."""


def has_stood(before: Array, now: Array, pixel: float) -> bool:
    """Whether two views show no motion. Segments are unit rays (Nx2x3) in the level frame.

    `pixel` is the angle of one pixel in radians.
    """
    witnesses = before[np.abs(_normals(before)[:, 0]) > math.sin(MIN_BEARING)]
    is_on_line = (np.abs(witnesses @ _normals(now).T) < SAME_PIXELS * pixel).all(axis=1)
    stayed = int(is_on_line.any(axis=1).sum())
    return stayed >= max(MIN_WITNESSES, MIN_SHARE * len(witnesses))


def _normals(ends: Array) -> Array:
    return se3.unit(np.cross(ends[:, 0], ends[:, 1]))
