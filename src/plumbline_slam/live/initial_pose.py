"""Converting `initialpose`, the user's guess of the base pose, to a prior on the camera pose."""

import math
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se2, se3
from plumbline_slam.io.poses import is_pose, pose_row
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.live.placement import covariance_at, floor_lift
from plumbline_slam.map.slam_map import Map
from plumbline_slam.place.measurement import PoseMeasurement

USUAL_SIGMAS = np.array([0.5, 0.5, 0.3, *np.radians([5.0, 5.0, 15.0])])
"""Sigmas (m, rad) used where a variance is zero (unknown). Those of x, y and yaw are RViz's."""
LEAST_SIGMAS = np.repeat([0.05, math.radians(2.0)], 3)
"""Sigmas (m, rad) added in quadrature, since an overconfident guess would exclude the true pose."""
HAND_TILT = math.radians(25.0)
"""Sigma of a hand-held camera's roll and pitch, which a 2-D pose estimate does not give."""
ROUNDING = 1e-6
"""Below this, an entry of a pose or a covariance counts as zero."""


class InitialPose:
    def __init__(self, message: Any, map_frame: str) -> None:
        """From a `PoseWithCovarianceStamped`. One that cannot be used raises `InputError`."""
        frame = frame_name(message.header.frame_id)
        if frame not in ("", frame_name(map_frame)):
            raise InputError(f"it is in the frame '{frame}'; give it in '{map_frame}'")
        row = pose_row(message.pose.pose.position, message.pose.pose.orientation)
        covariance = np.array(message.pose.covariance, float).reshape(6, 6)
        if not (np.isfinite(row).all() and np.isfinite(covariance).all()):
            raise InputError("it holds a NaN or an infinity")
        if not is_pose(row):
            raise InputError("its orientation is no unit quaternion; for no turn, set w to 1")
        self._covariance = covariance / 2 + covariance.T / 2
        if not np.linalg.eigvalsh(self._covariance).min() >= -ROUNDING:
            raise InputError("its covariance has a negative variance")
        self._pose = se3.from_quaternion(np.array(row[:3]), np.array(row[3:]))
        self.stamp: int = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec

    def move(self, step: Array) -> None:
        """Add the base's motion since the stamp, of which a 2-D guess takes x, y and yaw."""
        if self._is_planar:
            step = se2.lifted((step[0, 3], step[1, 3], math.atan2(step[1, 0], step[0, 0])))
        self._pose = self._pose @ step

    def of_camera(self, base_from_camera: Array | None, stored: Map | None) -> PoseMeasurement:
        """The camera's pose prior. Without a mounting, a 2-D guess gives the viewing direction."""
        sigmas, mounting = USUAL_SIGMAS.copy(), base_from_camera
        if mounting is None and self._is_planar:
            sigmas[3:5], mounting = HAND_TILT, se3.BODY_FROM_OPTICAL
        camera = self._pose.copy() if mounting is None else self._pose @ mounting
        unknown = np.where(self._covariance.diagonal() > 0, 0.0, sigmas)
        covariance = self._covariance + np.diag(unknown**2 + LEAST_SIGMAS**2)
        covariance = covariance_at(camera[:3, 3] - self._pose[:3, 3], covariance)
        if stored and self._is_planar:
            # The floor need not be at zero, and a drone or a hand is not on it.
            positions = stored.keyframes.positions
            camera[2, 3] = positions[np.hypot(*(positions - camera[:3, 3])[:, :2].T).argmin(), 2]
        elif stored and base_from_camera is not None:
            camera[2, 3] -= floor_lift(stored, 0.0)
        return PoseMeasurement(camera, covariance)

    @property
    def _is_planar(self) -> bool:
        """Whether the guess gives only x, y and yaw, as RViz's 2-D pose estimate does."""
        off_plane = self._pose[2, 3], 1 - self._pose[2, 2], self._covariance[2, 2]
        return bool(np.abs(off_plane).max() < ROUNDING)
