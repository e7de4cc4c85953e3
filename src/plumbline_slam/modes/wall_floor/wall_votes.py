"""Which of a keyframe's pixels vote for a wall in the grid."""

import math

import numpy as np

from plumbline_slam.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se2
from plumbline_slam.maps.floor_corners import Corners
from plumbline_slam.maps.ray_grid import Rays

LINE_REACH, LINE_WIDTH = 4.0, 0.1
MAX_ANGLE = math.radians(20.0)
"""A pixel is on a landmark's line within so many metres along and across it, and at this angle."""
MAX_SIGMA, MAX_SIGMA_OFF_LINES = 0.06, 0.035
"""Metres by which a pixel may be in doubt across its wall, if it is to vote."""
FARTHEST = 8.0
"""Metres. What seems to lie farther off is as likely an edge at the camera's own height."""
MARGIN = 0.06
MARGIN_SIGMAS = 2.0
"""The line of sight clears the floor to within so many metres and sigmas of the wall. One that
grazes the wall would otherwise wear it away."""
MAX_RUN, SPACING = 0.5, 0.05
"""Neighbours within so many metres along one wall are joined, by votes so far apart."""
APPROACH = 0.2
"""Metres of the ray that carries a vote, square to its wall."""


def wall_rays(foot: Corners, landmarks: Array) -> Rays:
    """For the points of the floor's boundary. `landmarks` (Nx3) are in the same frame."""
    points, directions = foot.poses[:, :2], foot.poses[:, 2]
    offsets = (points[:, None] - landmarks[:, :2]) @ (1, 1j) * np.exp(-1j * landmarks[:, 2])
    is_on_line = (
        (np.abs(offsets.real) < LINE_REACH)
        & (np.abs(offsets.imag) < LINE_WIDTH)
        & (np.abs(se2.wrapped(directions[:, None] - landmarks[:, 2], math.pi)) < MAX_ANGLE)
    ).any(axis=1)
    distances = np.hypot(*points.T)
    sights, normals = points / distances[:, None], se2.turned(np.array([[0.0, 1.0]]), directions)
    cosines, none = (sights * normals).sum(axis=1), np.zeros(len(points))
    normals, cosines = normals * np.sign(cosines)[:, None], np.abs(cosines) + 1e-6
    free = distances - MARGIN / cosines - MARGIN_SIGMAS * foot.sigmas[:, 0]
    cleared = Rays(0 * points, sights, free, none, none)
    is_near = distances < FARTHEST
    is_sure = foot.sigmas[:, 0] * cosines < np.where(is_on_line, MAX_SIGMA, MAX_SIGMA_OFF_LINES)
    votes = _votes(points[is_near & is_sure], normals[is_near & is_sure])
    return joined(rows_of(cleared, is_near & (free > 0)), votes)


def _votes(points: Array, normals: Array) -> Rays:
    """A pixel of a wall that is seen at a graze stands for a stretch of it, up to the next one."""
    runs = np.diff(points, axis=0, append=points[-1:])
    lengths = np.hypot(*runs.T)
    is_joined = (lengths < MAX_RUN) & (np.abs((runs * normals).sum(axis=1)) < MARGIN)
    counts = np.where(is_joined, lengths // SPACING + 1, 1).astype(int)
    owners = np.repeat(np.arange(len(points)), counts)
    shares = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners]) / counts[owners]
    ends, ones = points[owners] + shares[:, None] * runs[owners], np.ones(len(owners))
    return Rays(ends - APPROACH * normals[owners], normals[owners], APPROACH * ones, ones, 0 * ones)
