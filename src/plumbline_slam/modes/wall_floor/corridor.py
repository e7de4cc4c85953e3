"""A corridor's side walls and end, from floor-boundary points (after Ta et al., Sec. 6.3).

The points (Nx3) are metres ahead along the course and to its left, and the boundary's direction.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se2

FARTHEST = 8.0
"""Maximum range of floor-boundary points, in metres."""
PARALLEL = math.radians(20.0)
"""Maximum angle between the course and a wall-floor edge that runs along it."""
SPAN = (-0.3, 4.5)
"""Interval ahead in which the side walls are measured, in metres."""
CELL, WIDEST = (0.15, 0.05), 3.0
"""The local grid's cell size (along, across the course) and its lateral extent, in metres."""
MIN_CELLS, MIN_LENGTH_SHARE = 4, 0.4
"""A wall is the nearest row with at least `MIN_CELLS` cells, and `MIN_LENGTH_SHARE` times as many
as the longest row on its side."""
THICKNESS = 0.12
"""Inlier distance of a point from a wall, in metres."""
MAX_GAP = 1.3
"""A wall occludes where it has points within this distance to both sides, in metres. This closes a
door whose bottom edge has no contrast."""
HALF_LANE = 0.4
"""Half-width of the lane ahead that must be free, in metres."""
MIN_POINTS = 3
"""Minimum number of supporting points; fewer may be outliers."""
NEAR_SHARE = 0.6
"""Quantile of the lane's boundary distances taken as the floor's end; rejects lamp reflections."""


def along_course(points: Array) -> Array:
    is_parallel = np.abs(se2.wrapped(points[:, 2], math.pi)) < PARALLEL
    return points[is_parallel & (points[:, 0] > SPAN[0]) & (points[:, 0] < FARTHEST)]


@kernel
def side_wall(points: Array, sense: int) -> tuple[float, Array]:
    """Distance to the wall on the left (`sense` 1) or right (-1), or NaN, and the sorted distances
    ahead of its inliers, in metres. `points` are from `along_course`."""
    grid = np.zeros((int((SPAN[1] - SPAN[0]) / CELL[0]) + 1, int(WIDEST / CELL[1]) + 3), np.int64)
    aside, is_near = sense * points[:, 1], points[:, 0] < SPAN[1]
    for i in range(len(points)):
        if is_near[i] and 0 < aside[i] < WIDEST:
            column = int(aside[i] / CELL[1])
            grid[int((points[i, 0] - SPAN[0]) / CELL[0]), column : column + 3] = 1
    lengths = grid.sum(axis=0)
    if lengths.max() < MIN_CELLS:
        return math.nan, np.empty(0)
    distance = CELL[1] * (lengths >= max(MIN_CELLS, MIN_LENGTH_SHARE * lengths.max())).argmax()
    for _ in range(2):
        distance = aside[is_near & (np.abs(aside - distance) < THICKNESS)].mean()
    return distance, np.sort(points[np.abs(aside - distance) < THICKNESS, 0])


@kernel
def is_behind(points: Array, sense: int, distance: float, ahead: Array) -> Array:
    """Whether a wall of `side_wall` stands between the vehicle and each point."""
    is_hidden = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        if sense * points[i, 1] > distance + THICKNESS:
            crossing = points[i, 0] * distance / abs(points[i, 1])
            place = np.searchsorted(ahead, crossing)
            if MIN_POINTS <= place <= len(ahead) - MIN_POINTS:
                before, after = ahead[place - MIN_POINTS], ahead[place + MIN_POINTS - 1]
                is_hidden[i] = max(crossing - before, after - crossing) < MAX_GAP
    return is_hidden


def has_wall(points: Array) -> bool:
    """Whether points from `along_course` cover a wall's minimum length, at any range."""
    return len(np.unique(points[:, 0] // CELL[0])) > MIN_CELLS


def reach(ahead: Array) -> float:
    """The largest of the sorted distances, ignoring outliers; NaN with too few."""
    return float(ahead[-MIN_POINTS]) if len(ahead) > MIN_POINTS else math.nan


def clear_ahead(points: Array) -> float:
    """Free distance ahead, in metres.

    Ranges beyond `FARTHEST` are unreliable, so a side wall there counts like a wall ahead.
    """
    ahead, aside = points[:, 0], np.abs(points[:, 1])
    is_across = np.abs(se2.wrapped(points[:, 2], math.pi)) > PARALLEL
    excess = np.maximum(ahead / FARTHEST, 1.0)
    lane = np.sort((ahead / excess)[(aside / excess < HALF_LANE) & (is_across | (excess > 1))])
    if len(lane) >= MIN_POINTS:
        return float(lane[int(NEAR_SHARE * len(lane))])
    return reach(np.sort(along_course(points)[:, 0]))
