"""One frame's pose against the nearest stored keyframe, by its image and its corners."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import (
    Corners,
    Landmarks,
    covariances,
    matched,
    on_floor,
)
from plumbline_slam.modes.wall_floor.messages import WallFeatures, WallStructure
from plumbline_slam.modes.wall_floor.stored_views import StoredViews
from plumbline_slam.modes.wall_floor.view_alignment import (
    NewView,
    align,
    approach,
    new_view,
    reprojection_sigma,
)
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.structure.level_lines import QUARTER
from plumbline_slam.structure.manhattan_frames import MAX_SIGMA, MIN_SUPPORT

TILT_SIGMA, YAW_SIGMA = math.radians(0.3), math.radians(0.3)
"""Minimum sigmas of a frame's or a keyframe's attitude from vanishing points."""
AXES_REACH = math.radians(8.0)
"""Maximum angle at which a frame's axes are matched with the building's."""
MAX_REPROJECTION_SIGMA = 0.8
"""Maximum mean reprojection sigma due to depth, in pixels. It is exceeded close to a wall."""
CORNER_REACH = 0.06
"""Position sigma for the corners' data association, in metres."""
CORNER_INFLATION = 2.0
"""Covariance inflation of a frame's corners, which share its height and tilt errors."""
LEAST_INFORMATION = np.diag([1.0, 1.0, 4.0])
"""Weak prior that bounds the pose of a textureless view to about a metre and 30 degrees."""
LEAST_COVARIANCE = np.diag([0.01, 0.01, YAW_SIGMA]) ** 2
"""Covariance of a stored keyframe relative to its neighbours."""


class QueryFrame(NamedTuple):
    """A query frame: the data that localisation keeps of one image."""

    pose: se2.Pose2
    """Pose of its ground frame in the tracker's frame."""
    ground_from_camera: Array
    view: NewView
    corners: Corners
    azimuth: float
    azimuth_sigma: float
    """Of the building's axes in its ground frame, in radians; the sigma is infinite with none."""

    @staticmethod
    def of(
        seen: WallStructure, features: WallFeatures, own: Pose, max_sigma: float
    ) -> "QueryFrame":
        pose = ground_of(own.map_from_camera, seen.ground_from_camera)
        mounted = se2.lifted(se2.invert(pose)) @ own.map_from_camera
        up_from_level = mounted[:3, :3] @ seen.ground_from_camera[:3, :3].T
        sigmas = 1 / features.camera.fx, TILT_SIGMA, seen.height_sigma
        corners = on_floor(features.corners, up_from_level, float(mounted[2, 3]), sigmas)
        corners, frames = rows_of(corners, corners.sigmas[:, 0] < max_sigma), features.frames
        axes = 0.0, math.inf
        if len(frames.sigmas) and frames.sigmas[0] < MAX_SIGMA and frames.supports[0] > MIN_SUPPORT:
            axes = float(frames.azimuths[0]), math.hypot(frames.sigmas[0], YAW_SIGMA)
        view = new_view(features.image, features.camera, mounted[:3, :3], features.mask)
        return QueryFrame(pose, mounted, view, corners, *axes)

    def with_axes_of(self, earlier: "QueryFrame", heading_sigma: float) -> "QueryFrame":
        """Carry over an earlier frame's axes. Facing a flat wall, yaw and side step look alike."""
        azimuth = earlier.azimuth + earlier.pose[2] - self.pose[2]
        sigma = math.hypot(earlier.azimuth_sigma, heading_sigma)
        return self._replace(azimuth=azimuth, azimuth_sigma=sigma)


class FrameFit(NamedTuple):
    pose: se2.Pose2
    covariance: Array
    """Of the ground frame in the map, along the map's axes."""
    cost: float
    unexplained: float
    """As in an `Alignment`."""
    keyframe: int

    @property
    def sigma(self) -> float:
        """Metres."""
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])


def ground_of(map_from_camera: Array, ground_from_camera: Array) -> se2.Pose2:
    turn = map_from_camera[:3, :3] @ ground_from_camera[:3, :3].T
    x, y = map_from_camera[:2, 3].tolist()
    return x, y, math.atan2(turn[1, 0], turn[0, 0])


def approached(
    views: StoredViews, query: QueryFrame, keyframe: int, turn: float
) -> se2.Pose2 | None:
    """A coarse initial pose for `place`, starting at the keyframe with a yaw offset of `turn`."""
    origin = tuple(views.poses[keyframe].tolist())
    rise = float(query.ground_from_camera[2, 3] - views.heights[keyframe])
    nearer = approach(views.view(keyframe), query.view, (0.0, 0.0, turn), rise)
    return nearer and se2.compose(origin, nearer)


def place(views: StoredViews, query: QueryFrame, start: se2.Pose2) -> FrameFit | None:
    """Refine the pose `start`. None if no keyframe's view is comparable from there."""
    if (keyframe := views.nearest(start)) is None:
        return None
    origin = tuple(views.poses[keyframe].tolist())
    (x, y, yaw), yaw_sigma = se2.between(origin, start), math.inf
    if reprojection_sigma(views.view(keyframe), (x, y, yaw)) > MAX_REPROJECTION_SIGMA:
        return None
    turns = se2.wrapped(views.azimuths(keyframe) - query.azimuth - yaw, QUARTER).tolist()
    turn = min(turns, key=abs, default=math.inf)
    if abs(turn) < AXES_REACH and math.isfinite(query.azimuth_sigma):
        yaw, yaw_sigma = yaw + turn, query.azimuth_sigma
    rise = float(query.ground_from_camera[2, 3] - views.heights[keyframe])
    found = align(views.view(keyframe), query.view, (x, y, yaw), rise, yaw_sigma)
    pose, covariance = _with_corners(
        found.pose, found.information + LEAST_INFORMATION, query.corners, views.landmarks(keyframe)
    )
    axes = se2.lifted(origin)[:3, :3]
    covariance = axes @ covariance @ axes.T + LEAST_COVARIANCE
    return FrameFit(se2.compose(origin, pose), covariance, found.cost, found.unexplained, keyframe)


def _with_corners(
    pose: se2.Pose2, information: Array, corners: Corners, known: Landmarks
) -> tuple[se2.Pose2, Array]:
    """The pose and its covariance after one Gauss-Newton update with the matched corners."""
    rows = matched(corners, pose, CORNER_REACH, known)
    corners, known = rows_of(corners, rows >= 0), rows_of(known, rows[rows >= 0])
    offsets = se2.turned(corners.poses[:, :2], pose[2])
    jacobians = np.zeros((len(offsets), 2, 3))
    jacobians[:, :, :2], jacobians[:, :, 2] = np.eye(2), offsets[:, ::-1] * (-1, 1)
    residual_covariances = CORNER_INFLATION * (covariances(corners, pose[2]) + known.covariances)
    weighted = jacobians.transpose(0, 2, 1) @ np.linalg.inv(residual_covariances)
    covariance = np.linalg.inv(information + (weighted @ jacobians).sum(axis=0))
    gradient = np.einsum("nij,nj->i", weighted, known.poses[:, :2] - offsets - pose[:2])
    return tuple((pose + covariance @ gradient).tolist()), covariance
