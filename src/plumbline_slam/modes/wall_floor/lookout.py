"""What lies round the vehicle: the walls to its sides, the floor ahead, and the vista."""

import math
from collections import deque

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.maps.floor_corners import placed
from plumbline_slam.pipeline.wall_messages import Surroundings
from plumbline_slam.structure.level_lines import QUARTER
from plumbline_slam.vision.vistas import Blobs, steering_vista, vistas

MEMORY = 20
"""The feet of so many keyframes vote, since the camera is blind to what is beside it."""
FARTHEST = 8.0
"""Metres to which the floor's boundary is read."""
PARALLEL = math.radians(20.0)
"""A foot runs along the course if it is within this of it."""
SPAN = (-0.3, 4.5)
"""The sides are measured between so many metres ahead."""
CELL, WIDEST = (0.15, 0.05), 3.0
"""Metres: the local grid's cells along and across the course, and how far aside it reaches."""
MIN_CELLS, MIN_LENGTH_SHARE = 4, 0.4
"""A wall is the nearest row with so many cells, and that share of the best one's on its side."""
THICKNESS = 0.12
"""Metres from a wall within which a point is of it."""
MAX_GAP = 1.3
"""A wall hides what is behind it where it has points within so many metres to both sides. So
a door whose foot has no contrast is closed."""
HALF_LANE = 0.4
"""Metres to either side in which the floor ahead must be free."""
MIN_LANE_POINTS = 3
NEAR_SHARE = 0.6
"""The floor ends where it does for this share of the lane, which no lamp's reflection fills."""
VISTA_LIFE = 2.0
"""Metres for which a vista holds when no other is found."""


class Lookout:
    def __init__(self, vista_distance: float) -> None:
        self._pose: se2.Pose2 = 0.0, 0.0, 0.0
        self._centre = self._course = self._pose
        """The ground frame and the vehicle's centre in the frame of `Surroundings`, and the centre
        turned to the course."""
        self._has_axes = False
        self._known, self._sides = np.empty((0, 3)), [math.nan, math.nan]
        """The remembered feet along the course, in its frame, and the walls that they give."""
        self._vista_distance = vista_distance
        self._feet: deque[Array] = deque(maxlen=MEMORY)
        self._blobs: tuple[Blobs, Array] | None = None
        self._vista, self._vista_from = math.nan, self._pose

    def see_blobs(self, blobs: Blobs, up_from_level: Array, height: float, focal: float) -> None:
        turn = se2.lifted(self._pose)[:3, :3] @ up_from_level
        now, position = Blobs(blobs.rays @ turn.T, blobs.sizes), np.array([*self._pose[:2], height])
        if self._blobs is not None:
            motion = position - self._blobs[1]
            far = now.rays[vistas(self._blobs[0], now, motion, focal, self._vista_distance)]
            if len(far):
                x, y, _ = steering_vista(far)
                self._vista, self._vista_from = math.atan2(y, x), self._pose
        self._blobs = now, position

    def move(self, step: se2.Pose2, base: Array, bearings: Array) -> None:
        """`bearings` are the azimuths of the building's axes in the new ground frame."""
        self._pose = se2.compose(self._pose, step)
        self._centre, self._has_axes = se2.compose(self._pose, (*base, 0.0)), len(bearings) > 0
        turn = min(se2.wrapped(bearings, QUARTER).tolist(), key=abs, default=0.0)
        self._course = self._centre[0], self._centre[1], self._centre[2] + turn
        feet = np.vstack([np.empty((0, 3)), *self._feet])
        self._known = _along(placed(feet, se2.between(self._course, (0.0, 0.0, 0.0))))
        self._sides = [_side(self._known, sense)[0] for sense in (1, -1)]

    def is_visible(self, poses: Array) -> Array:
        """For points in the ground frame, whether no known side wall stands before them.

        Where a near wall's foot is below the image, the panel of a door passes for a farther foot.
        """
        (ahead, aside, _), known = self._on_course(poses).T, self._known
        is_visible = np.ones(len(poses), bool)
        for sense, distance in zip((1, -1), self._sides, strict=True):
            wall = np.sort(known[np.abs(sense * known[:, 1] - distance) < THICKNESS, 0])
            beyond = np.flatnonzero(sense * aside > distance + THICKNESS)
            crossings = ahead[beyond] * distance / np.abs(aside[beyond])
            counts = np.diff(np.searchsorted(wall, crossings[:, None] + (-MAX_GAP, 0, MAX_GAP)))
            is_visible[beyond] = (counts < MIN_LANE_POINTS).any(axis=1)
        return is_visible

    def _on_course(self, poses: Array) -> Array:
        return placed(poses, se2.between(self._course, self._pose))

    def look(self, stamp: int, foot: Array, is_keyframe: bool) -> Surroundings:
        """`foot` (Nx3) are the points of the floor's boundary, in the ground frame."""
        seen = self._on_course(foot)
        if is_keyframe:
            self._feet.append(placed(foot[np.hypot(*foot[:, :2].T) < FARTHEST], self._pose))
        along = _along(seen)
        walls = np.array([_side(np.vstack([along, self._known]), sense) for sense in (1, -1)])
        has_walls = any(_side(along, sense)[0] > 0 for sense in (1, -1))
        is_fresh = math.dist(self._pose[:2], self._vista_from[:2]) < VISTA_LIFE
        vista = self._vista if is_fresh else math.nan
        return Surroundings(
            stamp=stamp,
            pose=np.array(self._centre),
            course=self._course[2],
            has_axes=self._has_axes,
            sides=walls[:, 0].copy(),
            side_ends=walls[:, 1].copy(),
            clear=_clear(seen),
            has_walls=has_walls,
            vista=vista,
        )


def _along(points: Array) -> Array:
    is_parallel = np.abs(se2.wrapped(points[:, 2], math.pi)) < PARALLEL
    return points[is_parallel & (points[:, 0] > SPAN[0]) & (points[:, 0] < FARTHEST)]


def _side(points: Array, sense: int) -> tuple[float, float]:
    """The distance to the wall on one side, and how far ahead it goes."""
    aside = sense * points[:, 1]
    is_voting = (points[:, 0] < SPAN[1]) & (aside > 0) & (aside < WIDEST)
    voting, rows = aside[is_voting], ((points[is_voting, 0] - SPAN[0]) / CELL[0]).astype(int)
    grid = np.zeros((int((SPAN[1] - SPAN[0]) / CELL[0]) + 1, int(WIDEST / CELL[1]) + 3), bool)
    grid[rows, (voting / CELL[1]).astype(int)] = True
    lengths = (grid[:, :-2] | grid[:, 1:-1] | grid[:, 2:]).sum(axis=0)
    if lengths.max() < MIN_CELLS:
        return math.nan, math.nan
    nearest = (lengths >= max(MIN_CELLS, MIN_LENGTH_SHARE * lengths.max())).argmax()
    distance = float(
        np.median(voting[np.abs(voting - CELL[1] * (nearest + 2.5)) < THICKNESS + CELL[1]])
    )
    ahead = np.sort(points[np.abs(aside - distance) < THICKNESS, 0])
    return distance, float(ahead[-min(MIN_LANE_POINTS, len(ahead))])


def _clear(points: Array) -> float:
    """Beyond `FARTHEST` nothing is placed well, so a side wall there tells as much as one ahead."""
    ahead, aside = points[:, 0], np.abs(points[:, 1])
    is_across = np.abs(se2.wrapped(points[:, 2], math.pi)) > PARALLEL
    crossing = np.maximum(ahead / FARTHEST, 1.0)
    lane = (ahead / crossing)[(aside / crossing < HALF_LANE) & (is_across | (crossing > 1))]
    if len(lane) >= MIN_LANE_POINTS:
        return float(np.quantile(lane, NEAR_SHARE))
    beside = np.sort(_along(points)[:, 0])
    return float(beside[-MIN_LANE_POINTS]) if len(beside) > MIN_LANE_POINTS else math.nan
