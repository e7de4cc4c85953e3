"""Wall inference: a keyframe's votes for walls in the grid (after Ta et al., Sec. 6.3)."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se2
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.map.landmarks.floor_corners import Corners

LINE_REACH, LINE_WIDTH = 4.0, 0.1
MAX_ANGLE = math.radians(20.0)
"""Maximum offset along and across a landmark's line (metres), and angle, of a point on it."""
MAX_SIGMA, MAX_SIGMA_OFF_LINES = 0.06, 0.035
"""Maximum sigma across the wall of a voting point, in metres: on a landmark's line, and off it."""
FARTHEST = 8.0
"""Maximum range, in metres. A farther point may well be an edge at the camera's own height."""
MARGIN = 0.06
MARGIN_SIGMAS = 2.0
"""A ray stops clearing `MARGIN` metres plus `MARGIN_SIGMAS` range sigmas short of the wall. A
grazing ray would otherwise erode it."""
MAX_RUN, SPACING = 0.5, 0.05
"""Maximum gap between neighbours on a wall that is filled with votes, and their spacing (m)."""
APPROACH = 0.2
"""Length of the ray that carries a vote, perpendicular to its wall, in metres."""


def wall_rays(foot: Corners, landmarks: Array) -> Rays:
    """Free-space and vote rays for floor-boundary points. `landmarks` (Nx3) share their frame."""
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
    """Vote rays. A point on a wall seen at a grazing angle votes for the wall up to the next."""
    runs = np.diff(points, axis=0, append=points[-1:])
    lengths = np.hypot(*runs.T)
    is_joined = (lengths < MAX_RUN) & (np.abs((runs * normals).sum(axis=1)) < MARGIN)
    counts = np.where(is_joined, lengths // SPACING + 1, 1).astype(int)
    owners = np.repeat(np.arange(len(points)), counts)
    shares = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners]) / counts[owners]
    ends, ones = points[owners] + shares[:, None] * runs[owners], np.ones(len(owners))
    return Rays(ends - APPROACH * normals[owners], normals[owners], APPROACH * ones, ones, 0 * ones)
