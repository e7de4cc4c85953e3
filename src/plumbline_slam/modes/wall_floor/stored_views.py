"""A stored map's keyframes: retrieval by thumbnail, and per-pixel inverse depths."""

import math
from functools import cached_property, lru_cache

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.thumbnail import COLUMNS, ROWS, STEP
from plumbline_slam.geometry import se2
from plumbline_slam.map.file.mode_arrays import damaged, read
from plumbline_slam.map.landmarks.floor_corners import Landmarks, placed
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor.corner_map import MAX_WEIGHT
from plumbline_slam.modes.wall_floor.snapshot import MIN_LANDMARK_OBSERVATIONS
from plumbline_slam.modes.wall_floor.stored_walls import NEAREST_WALL, StoredWalls
from plumbline_slam.modes.wall_floor.view_alignment import StoredView, stored_view
from plumbline_slam.modes.wall_floor.view_synthesis import RISES

VIEW_DISTANCE, VIEW_ANGLE = 0.9, math.radians(32.0)
"""Maximum distance (metres) and yaw difference from a query to a usable keyframe."""
YAW_WEIGHT = 1.0
"""Weight of yaw in the distance between poses, in metres per radian."""
APART = 1.5
"""Minimum pose distance between keyframes that stand for different places, in metres."""
DEPTH_SIGMA = 0.06
"""Relative sigma of a depth."""
CEILING, HEADROOM = 2.6, 0.5
"""Assumed ceiling height above the floor, and its minimum above the camera, in metres. They only
scale a parallax of a pixel or two."""
LANDMARK_REACH = 1.6
"""Pose distance of the neighbours whose landmarks a keyframe uses, in metres."""
MAX_ODOMETRY_SCALE = 4.0
"""A stored odometry scale beyond this factor is damaged: mapping cannot estimate one."""
KEPT_VIEWS = 256
"""Number of cached views, of about 0.1 MB each."""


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
        self._observed = read(stored, "sighting_landmark", (len(self._viewers),), np.int64)
        self._marks = read(stored, "landmark_pose", (None, 3))
        marks = len(self._marks)
        self._polarities = read(stored, "landmark_polarity", (marks,), np.int64).astype(np.int8)
        self._counts = read(stored, "landmark_count", (marks,), np.int64)
        self._informations = read(stored, "landmark_information", (marks, 2, 2))
        if ((self._observed < 0) | (self._observed >= marks)).any():
            raise damaged("sighting_landmark", "names a landmark that is not there")
        if (
            np.linalg.eigvalsh(self._informations[self._counts >= MIN_LANDMARK_OBSERVATIONS]) <= 0
        ).any():
            raise damaged("landmark_information", "is not positive definite")
        self.azimuths = read(stored, "azimuths", (None,)) - self._nodes[:, 2:]
        """Of the building's axes, in each ground frame."""
        self._walls = StoredWalls(stored, self.poses, self.azimuths)
        self.view = lru_cache(KEPT_VIEWS)(self._view)
        self.landmarks = lru_cache(KEPT_VIEWS)(self._landmarks)

    def nearest(self, pose: se2.Pose2) -> int | None:
        """The usable keyframe nearest to `pose`, or None."""
        distances = np.hypot(*(self.poses[:, :2] - pose[:2]).T)
        turns = np.abs(se2.wrapped(self.poses[:, 2] - pose[2]))
        is_of_use = (distances < VIEW_DISTANCE) & (turns < VIEW_ANGLE)
        costs = np.where(is_of_use, distances + YAW_WEIGHT * turns, np.inf)
        return int(costs.argmin()) if is_of_use.any() else None

    def separations(self, keyframe: int) -> Array:
        """Pose distance from `keyframe` to every keyframe, in metres, including weighted yaw."""
        offsets = self.poses - self.poses[keyframe]
        return np.hypot(*offsets[:, :2].T) + YAW_WEIGHT * np.abs(se2.wrapped(offsets[:, 2]))

    def most_similar(self, thumbnail: Array, count: int) -> list[tuple[int, float]]:
        """Up to `count` most similar keyframes, after non-maximum suppression, with yaw offsets."""
        scores, turns = self.appearance_scores(thumbnail)
        found: list[tuple[int, float]] = []
        while len(found) < count and scores[best := int(scores.argmax())] > 0:
            found.append((best, float(turns[best])))
            scores[self.separations(best) < APART] = 0.0
        return found

    def appearance_scores(self, thumbnail: Array) -> tuple[Array, Array]:
        """Per keyframe, the best normalised correlation over yaw offsets, and that offset."""
        reach = round(VIEW_ANGLE / STEP / 2)
        shifts, padded = np.arange(-reach, reach + 1), np.pad(_halved(thumbnail), [(0,), (reach,)])
        new = np.array([padded[:, reach + k :][:, : COLUMNS // 2].ravel() for k in shifts]).T
        (old, old_squares, in_old), in_new = self._index, (new > 0).astype(np.float32)
        count, old_sum, new_sum = np.maximum(in_old @ in_new, 1.0), old @ in_new, in_old @ new
        variances = (old_squares @ in_new - old_sum**2 / count) * (
            in_old @ new**2 - new_sum**2 / count
        )
        scores = (old @ new - old_sum * new_sum / count) / np.sqrt(np.maximum(variances, count**2))
        return scores.max(axis=1), 2 * STEP * shifts[scores.argmax(axis=1)]

    @cached_property
    def _index(self) -> tuple[Array, Array, Array]:
        small = _halved(self._thumbnails.reshape(-1, COLUMNS)).reshape(len(self.poses), -1)
        return small, small**2, (small > 0).astype(np.float32)

    def _view(self, keyframe: int) -> StoredView:
        height = max(float(self.heights[keyframe]), NEAREST_WALL / 10)
        flats = np.maximum(-RISES / height, RISES / max(CEILING - height, HEADROOM))[:, None]
        walls, guessed = self._walls.nearness(keyframe)
        inverse_depth = np.maximum(flats, walls)
        sigmas = DEPTH_SIGMA * inverse_depth + np.maximum(walls + guessed - inverse_depth, 0.0)
        return stored_view(self._thumbnails[keyframe], inverse_depth, sigmas)

    def _landmarks(self, keyframe: int) -> Landmarks:
        """The confirmed landmarks of the keyframe and its neighbours, in its ground frame."""
        neighbours = np.flatnonzero(self.separations(keyframe) < LANDMARK_REACH)
        ids = np.unique(self._observed[np.isin(self._viewers, neighbours)])
        ids = ids[self._counts[ids] >= MIN_LANDMARK_OBSERVATIONS]
        origin = se2.invert(tuple(self._nodes[keyframe].tolist()))
        turn, weights = se2.lifted(origin)[:2, :2], MAX_WEIGHT / self._counts[ids, None, None]
        variances = turn @ np.linalg.inv(weights * self._informations[ids]) @ turn.T
        return Landmarks(ids, placed(self._marks[ids], origin), variances, self._polarities[ids])


def stored_odometry_scale(stored: Map) -> complex:
    scale = complex(*read(stored, "odometry_stretch", (2,)))
    if not 1 / MAX_ODOMETRY_SCALE < abs(scale) < MAX_ODOMETRY_SCALE:
        raise damaged("odometry_stretch", "is far from one")
    return scale


def _halved(thumbnails: Array) -> Array:
    """Downsample by two. A pixel is zero if any of its sources is invalid."""
    shades = np.where(thumbnails > 0, thumbnails, np.nan).astype(np.float32)
    return np.nan_to_num(cv2.resize(shades, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
