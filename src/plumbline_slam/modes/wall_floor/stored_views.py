"""A stored map's keyframes: which look like a thumbnail, and how far off their pixels are."""

import math
from functools import cached_property, lru_cache

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.maps.floor_corners import Landmarks, placed
from plumbline_slam.maps.mode_arrays import damaged, read
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.wall_floor.corner_map import MAX_WEIGHT
from plumbline_slam.modes.wall_floor.snapshot import FIRM
from plumbline_slam.modes.wall_floor.stored_walls import NEAREST_WALL, StoredWalls
from plumbline_slam.modes.wall_floor.view_alignment import StoredView, stored_view
from plumbline_slam.modes.wall_floor.view_synthesis import RISES
from plumbline_slam.vision.thumbnail import COLUMNS, ROWS, STEP

VIEW_DISTANCE, VIEW_ANGLE = 0.9, math.radians(32.0)
"""A keyframe is of use within so many metres and radians."""
TURN_WORTH = 1.0
"""In choosing one, a radian counts as so many metres."""
APART = 1.5
"""Metres, so counted, between two that stand for different places."""
DEPTH_SIGMA = 0.06
"""The share by which a distance errs."""
CEILING, HEADROOM = 2.6, 0.5
"""Metres above the floor, and at least above the camera. It is assumed, and only scales a parallax
of a pixel or two."""
LANDMARK_REACH = 1.6
"""A keyframe's landmarks are those seen from within so many metres, with turns counted in."""
MAX_STRETCH = 4.0
"""Of the odometry: more than mapping can learn."""
KEPT_VIEWS = 256
"""Of about 0.1 MB each."""


class StoredViews:
    def __init__(self, stored: Map) -> None:
        count = len(stored.keyframes)
        self._thumbnails = read(stored, "thumbnails", (count, ROWS, COLUMNS), np.uint8)
        mounted = read(stored, "ground_from_camera", (count, 4, 4))
        cameras = stored.keyframes.poses
        turns = cameras[:, :3, :3] @ mounted[:, :3, :3].transpose(0, 2, 1)
        yaws = np.arctan2(turns[:, 1, 0], turns[:, 0, 0])
        self.poses = np.column_stack([cameras[:, :2, 3], yaws])
        """x, y and yaw of each ground frame in the map."""
        self.heights = mounted[:, 2, 3]
        self.floors = cameras[:, 2, 3] - self.heights
        self._nodes = read(stored, "node_pose", (count, 3))
        """In the run's own frame, as the landmarks are."""
        self._viewers = read(stored, "sighting_node", (None,), np.int64)
        self._sighted = read(stored, "sighting_landmark", (len(self._viewers),), np.int64)
        self._marks = read(stored, "landmark_pose", (None, 3))
        marks = len(self._marks)
        self._polarities = read(stored, "landmark_polarity", (marks,), np.int64).astype(np.int8)
        self._counts = read(stored, "landmark_count", (marks,), np.int64)
        self._informations = read(stored, "landmark_information", (marks, 2, 2))
        if ((self._sighted < 0) | (self._sighted >= marks)).any():
            raise damaged("sighting_landmark", "names a landmark that is not there")
        if (np.linalg.eigvalsh(self._informations[self._counts >= FIRM]) <= 0).any():
            raise damaged("landmark_information", "is not positive definite")
        self.azimuths = read(stored, "azimuths", (None,)) - self._nodes[:, 2:]
        """Of the building's axes, in each ground frame."""
        self._walls = StoredWalls(stored, self.poses, self.azimuths)
        self.view = lru_cache(KEPT_VIEWS)(self._view)
        self.landmarks = lru_cache(KEPT_VIEWS)(self._landmarks)

    def nearest(self, pose: se2.Pose2) -> int | None:
        """The keyframe whose view is most like that from `pose`, if one is of use."""
        distances = np.hypot(*(self.poses[:, :2] - pose[:2]).T)
        turns = np.abs(se2.wrapped(self.poses[:, 2] - pose[2]))
        is_of_use = (distances < VIEW_DISTANCE) & (turns < VIEW_ANGLE)
        costs = np.where(is_of_use, distances + TURN_WORTH * turns, np.inf)
        return int(costs.argmin()) if is_of_use.any() else None

    def separations(self, keyframe: int) -> Array:
        """Metres from it to each keyframe, with the turn counted in."""
        misses = self.poses - self.poses[keyframe]
        return np.hypot(*misses[:, :2].T) + TURN_WORTH * np.abs(se2.wrapped(misses[:, 2]))

    def likest(self, thumbnail: Array, count: int) -> list[tuple[int, float]]:
        """Up to so many keyframes, each the likest of those around it, and the turn from each."""
        scores, turns = self.likenesses(thumbnail)
        found: list[tuple[int, float]] = []
        while len(found) < count and scores[best := int(scores.argmax())] > 0:
            found.append((best, float(turns[best])))
            scores[self.separations(best) < APART] = 0.0
        return found

    def likenesses(self, thumbnail: Array) -> tuple[Array, Array]:
        """For each keyframe, the best correlation over all turns, and that turn from it."""
        reach = round(VIEW_ANGLE / STEP / 2)
        shifts, padded = np.arange(-reach, reach + 1), np.pad(_halved(thumbnail), [(0,), (reach,)])
        new = np.array([padded[:, reach + k :][:, : COLUMNS // 2].ravel() for k in shifts]).T
        (old, old_squares, in_old), in_new = self._index, (new > 0).astype(np.float32)
        count, old_sum, new_sum = np.maximum(in_old @ in_new, 1.0), old @ in_new, in_old @ new
        spreads = (old_squares @ in_new - old_sum**2 / count) * (
            in_old @ new**2 - new_sum**2 / count
        )
        scores = (old @ new - old_sum * new_sum / count) / np.sqrt(np.maximum(spreads, count**2))
        return scores.max(axis=1), 2 * STEP * shifts[scores.argmax(axis=1)]

    @cached_property
    def _index(self) -> tuple[Array, Array, Array]:
        small = _halved(self._thumbnails.reshape(-1, COLUMNS)).reshape(len(self.poses), -1)
        return small, small**2, (small > 0).astype(np.float32)

    def _view(self, keyframe: int) -> StoredView:
        height = max(float(self.heights[keyframe]), NEAREST_WALL / 10)
        flats = np.maximum(-RISES / height, RISES / max(CEILING - height, HEADROOM))[:, None]
        walls, guessed = self._walls.nearness(keyframe)
        nearness = np.maximum(flats, walls)
        sigmas = DEPTH_SIGMA * nearness + np.maximum(walls + guessed - nearness, 0.0)
        return stored_view(self._thumbnails[keyframe], nearness, sigmas)

    def _landmarks(self, keyframe: int) -> Landmarks:
        """The firm ones that it or its neighbours saw, in its ground frame."""
        neighbours = np.flatnonzero(self.separations(keyframe) < LANDMARK_REACH)
        ids = np.unique(self._sighted[np.isin(self._viewers, neighbours)])
        ids = ids[self._counts[ids] >= FIRM]
        origin = se2.invert(tuple(self._nodes[keyframe].tolist()))
        turn, weights = se2.lifted(origin)[:2, :2], MAX_WEIGHT / self._counts[ids, None, None]
        spreads = turn @ np.linalg.inv(weights * self._informations[ids]) @ turn.T
        return Landmarks(ids, placed(self._marks[ids], origin), spreads, self._polarities[ids])


def stored_stretch(stored: Map) -> complex:
    stretch = complex(*read(stored, "odometry_stretch", (2,)))
    if not 1 / MAX_STRETCH < abs(stretch) < MAX_STRETCH:
        raise damaged("odometry_stretch", "is far from one")
    return stretch


def _halved(thumbnails: Array) -> Array:
    """Zero wherever a part is blind."""
    shades = np.where(thumbnails > 0, thumbnails, np.nan).astype(np.float32)
    return np.nan_to_num(cv2.resize(shades, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
