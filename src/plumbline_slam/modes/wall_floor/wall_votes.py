"""Which of a keyframe's pixels vote for a wall in the grid."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.maps.floor_corners import Corners
from plumbline_slam.maps.ray_grid import Rays

LINE_REACH, LINE_WIDTH = 4.0, 0.1
MAX_ANGLE = math.radians(20.0)
"""A pixel is on a landmark's line within so many metres along and across it, and at this angle."""
MAX_SIGMA, MAX_SIGMA_OFF_LINES = 0.05, 0.03
"""Metres by which a pixel may be in doubt across its wall, if it is to vote."""
MARGIN = 3.0
"""Sigmas before any other pixel at which the floor still counts as free."""


def wall_rays(foot: Corners, landmarks: Array) -> Rays:
    """A ray to each point of the floor's boundary. `landmarks` (Nx3) are in the same frame."""
    points, directions = foot.poses[:, :2], foot.poses[:, 2]
    offsets = (points[:, None] - landmarks[:, :2]) @ (1, 1j) * np.exp(-1j * landmarks[:, 2])
    is_on_line = (
        (np.abs(offsets.real) < LINE_REACH)
        & (np.abs(offsets.imag) < LINE_WIDTH)
        & (np.abs(se2.wrapped(directions[:, None] - landmarks[:, 2], math.pi)) < MAX_ANGLE)
    ).any(axis=1)
    incidences = np.abs(np.sin(np.arctan2(points[:, 1], points[:, 0]) - directions))
    sigmas = foot.sigmas[:, 0] * incidences
    votes = sigmas < np.where(is_on_line, MAX_SIGMA, MAX_SIGMA_OFF_LINES)
    distances = np.hypot(*points.T)
    free = distances - MARGIN * foot.sigmas[:, 0] * ~votes
    return Rays(0 * points, points / distances[:, None], free, votes, 0 * distances)
