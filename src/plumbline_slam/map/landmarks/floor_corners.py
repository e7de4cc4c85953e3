"""Wall-floor features: back-projection onto the floor (Ta et al., Sec. 5), and data association."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.floor.level_view import FloorMarks
from plumbline_slam.geometry import se2

ROW_SIGMA, COLUMN_SIGMA = 0.4, 0.3
"""Pixels."""
SKIRTING, RESOLVED = 0.1, 5.0
"""Once a skirting board of `SKIRTING` metres spans under `RESOLVED` pixels, the wall-floor edge
blurs into it and its reflection, and seems too near. The row's sigma then grows steeply."""
RANGE_SIGMA, ASIDE_SIGMA = 0.015, 0.008
"""Added sigmas along and across the line of sight, in metres: a door frame is no ideal line."""
LEAST_DIP = 1e-3
GATE = 12.0
"""Chi-square gate of a match, with two degrees of freedom."""


@dataclass(frozen=True)
class Corners:
    """The wall-floor features of one view, in its ground frame."""

    poses: Array
    """Nx3: x and y, and the direction of the wall-floor edge, modulo pi."""
    sigmas: Array
    """Nx2 metres, along the line of sight and across it."""
    polarities: Array
    """As in `FloorMarks`."""


NO_CORNERS = Corners(np.empty((0, 3)), np.empty((0, 2)), np.empty(0, np.int8))


@dataclass(frozen=True)
class Landmarks:
    """Wall-floor landmarks, in the map frame."""

    ids: Array
    poses: Array
    covariances: Array
    """Nx2x2."""
    polarities: Array


NO_LANDMARKS = Landmarks(
    np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 2, 2)), np.empty(0, np.int8)
)


def on_floor(
    marks: FloorMarks, up_from_level: Array, height: float, sigmas: tuple[float, float, float]
) -> Corners:
    """Back-project. `sigmas`: a pixel's angle and the tilt's sigma (rad), and the height's (m)."""
    pixel, tilt_sigma, height_sigma = sigmas
    points, onward = (
        height * rays[:, :2] / np.maximum(-rays[:, 2:], LEAST_DIP)
        for rays in (marks.rays @ up_from_level.T, marks.tangents @ up_from_level.T)
    )
    distances, (run, rise) = np.hypot(*points.T), (onward - points).T
    rows = ROW_SIGMA * (1 + (distances * pixel * RESOLVED / SKIRTING) ** 4)
    by_dip = (height**2 + distances**2) / height * np.hypot(rows * pixel, tilt_sigma)
    along = np.sqrt(by_dip**2 + (distances * height_sigma / height) ** 2 + RANGE_SIGMA**2)
    across = np.hypot(distances * COLUMN_SIGMA * pixel, ASIDE_SIGMA)
    poses = np.column_stack([points, se2.wrapped(np.arctan2(rise, run), math.pi)])
    return Corners(poses, np.column_stack([along, across]), marks.polarities)


def placed(poses: Array, origin: se2.Pose2) -> Array:
    """Transform poses (Nx3) into the frame in which their own frame has the pose `origin`."""
    return np.column_stack([se2.turned(poses[:, :2], origin[2]), poses[:, 2]]) + origin


def covariances(corners: Corners, yaws: Array | float) -> Array:
    """Position covariances (Nx2x2), in axes in which the view has the yaw `yaws`."""
    bearings = np.arctan2(corners.poses[:, 1], corners.poses[:, 0]) + yaws
    roots = se2.rotations(bearings) * corners.sigmas[:, None]
    return roots @ roots.transpose(0, 2, 1)


def matched(corners: Corners, pose: se2.Pose2, sigma: float, known: Landmarks) -> Array:
    """For each corner its row in `known`, or -1. `sigma` is that of the position, in metres."""
    points, point_covariances = placed(corners.poses, pose), covariances(corners, pose[2])
    landmarks = known.poses, known.covariances, known.polarities
    return _matched(points, point_covariances, corners.polarities, sigma, *landmarks)


@kernel
def _matched(
    points: Array,
    point_covariances: Array,
    polarities: Array,
    sigma: float,
    known: Array,
    known_covariances: Array,
    known_polarities: Array,
) -> Array:
    """Greedy one-to-one assignment, the most likely pairs first."""
    costs = np.full((len(points), len(known)), np.inf)
    for i in range(len(points)):
        for j in range(len(known)):
            if polarities[i] == known_polarities[j]:
                x, y = points[i, 0] - known[j, 0], points[i, 1] - known[j, 1]
                xx = point_covariances[i, 0, 0] + known_covariances[j, 0, 0] + sigma**2
                yy = point_covariances[i, 1, 1] + known_covariances[j, 1, 1] + sigma**2
                xy = point_covariances[i, 0, 1] + known_covariances[j, 0, 1]
                determinant = xx * yy - xy**2
                chi2 = (yy * x**2 - 2 * xy * x * y + xx * y**2) / determinant
                if chi2 < GATE:
                    costs[i, j] = chi2 + math.log(determinant)
    rows = np.full(len(points), -1)
    for _ in range(min(len(points), len(known))):
        i, j = divmod(int(costs.argmin()), len(known))
        if costs[i, j] == np.inf:
            break
        rows[i], costs[i, :], costs[:, j] = j, np.inf, np.inf
    return rows
