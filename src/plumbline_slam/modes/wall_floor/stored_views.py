"""A stored map's keyframes: retrieval by thumbnail, and per-pixel inverse depths."""

from functools import lru_cache

import numpy as np

from plumbline_slam.frontend.image.thumbnail import COLUMNS, ROWS
from plumbline_slam.geometry import se2
from plumbline_slam.map.file.mode_arrays import damaged, read
from plumbline_slam.map.landmarks.floor_corners import Landmarks, placed
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor.corner_map import MAX_WEIGHT
from plumbline_slam.modes.wall_floor.snapshot import MIN_LANDMARK_OBSERVATIONS
from plumbline_slam.modes.wall_floor.stored_walls import NEAREST_WALL, StoredWalls
from plumbline_slam.modes.wall_floor.view_alignment import StoredView, stored_view
from plumbline_slam.modes.wall_floor.view_synthesis import RISES
from plumbline_slam.place.global_indexes import MAX_TURN, ThumbnailIndex
from plumbline_slam.place.retrieval import KeyframeDatabase, separations
from plumbline_slam.place.sessions import Sessions

VIEW = (0.9, MAX_TURN)
"""Maximum distance (metres) and yaw difference from a query to a usable keyframe."""
DEPTH_SIGMA = 0.06
"""Relative sigma of a depth."""
CEILING, HEADROOM = 2.6, 0.5
"""Assumed ceiling height above the floor, and its minimum above the camera, in metres. They only
scale a parallax of a pixel or two."""
LANDMARK_REACH = 1.6
"""Pose distance of the neighbours whose landmarks a keyframe uses: metres plus radians."""
MAX_ODOMETRY_SCALE = 4.0
"""A stored odometry scale beyond this factor is damaged: mapping cannot estimate one."""
KEPT_VIEWS = 256
"""Number of cached views, of about 0.1 MB each."""


class StoredViews:
    """The keyframes of all sessions. The database has x, y and yaw of their ground frames."""

    def __init__(self, stored: Map) -> None:
        sessions = Sessions.of(stored, _Session)
        self.poses, thumbnails = sessions.column("poses", 3), sessions.column("thumbnails")
        self.database = KeyframeDatabase(ThumbnailIndex(), self.poses, thumbnails)
        self.heights, self.floors = sessions.column("heights"), sessions.column("floors")
        self.azimuths = sessions.lookup(lambda session, own: session.azimuths[own])
        self.view = lru_cache(KEPT_VIEWS)(sessions.lookup(_Session.view))
        self.landmarks = lru_cache(KEPT_VIEWS)(sessions.lookup(_Session.landmarks))

    def nearest(self, pose: se2.Pose2) -> int | None:
        """The usable keyframe nearest to `pose`, or None."""
        return next(iter(self.database.nearest(np.array(pose), VIEW)), None)


class _Session:
    def __init__(self, stored: Map) -> None:
        stored_odometry_scale(stored)  # validate it now, with the other arrays
        count = len(stored.keyframes)
        self.thumbnails = read(stored, "thumbnails", (count, ROWS, COLUMNS), np.uint8)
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

    def view(self, keyframe: int) -> StoredView:
        height = max(float(self.heights[keyframe]), NEAREST_WALL / 10)
        flats = np.maximum(-RISES / height, RISES / max(CEILING - height, HEADROOM))[:, None]
        walls, guessed = self._walls.inverse_depths(keyframe)
        inverse_depth = np.maximum(flats, walls)
        sigmas = DEPTH_SIGMA * inverse_depth + np.maximum(walls + guessed - inverse_depth, 0.0)
        return stored_view(self.thumbnails[keyframe], inverse_depth, sigmas)

    def landmarks(self, keyframe: int) -> Landmarks:
        """The confirmed landmarks of the keyframe and its neighbours, in its ground frame."""
        neighbours = np.flatnonzero(
            np.add(*separations(self.poses, self.poses[keyframe])) < LANDMARK_REACH
        )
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
