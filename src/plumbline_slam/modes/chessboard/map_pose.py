"""The map pose of tracking's keyframe, from mapping's last update and the steps since."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.modes.chessboard.messages import DirectKeyframe, DirectMap
from plumbline_slam.pipeline.messages import NO_KEYFRAME

DRIFT_SIGMAS = 3.0
DRIFT_PER_METRE = np.array([0.04, math.radians(0.7)])
"""The pose error bound is DRIFT_SIGMAS sigmas plus these metres and radians per metre since the
last board detection: poor calibration bends the path in a way that no covariance shows."""


def carried(covariance: Array, first_from_second: Array) -> Array:
    """Propagate a 7x7 covariance of pose and log scale over a step measured in that scale."""
    change = np.eye(7)
    change[:6, :6] = se3.adjoint(se3.invert(first_from_second))
    change[:3, 6] = first_from_second[:3, 3] @ first_from_second[:3, :3]
    return change @ covariance @ change.T


def covariance_at(keyframe: DirectKeyframe, before: Array) -> Array:
    """7x7 covariance of a keyframe in the map, from that of the previous keyframe."""
    propagated = carried(before, keyframe.step) + keyframe.step_uncertainty
    if keyframe.fix is None:
        return propagated
    # A detection measures the scale only if the board's pixels have depths.
    variance = min(keyframe.fix.covariance[6, 6], propagated[6, 6])
    return sim3.with_scale_variance(keyframe.fix.covariance[:6, :6], variance)


class MapPoseEstimate:
    def __init__(self) -> None:
        self.epoch, self.keyframe = 0, NO_KEYFRAME
        self.stamp = self.key_stamp = 0
        """Stamps of the latest frame and of its keyframe."""
        self.is_fixed = False
        """Whether the keyframe was made in sight of the board."""
        self._map_from_track = self._track_from_key = np.eye(4)
        self._covariance = np.zeros((7, 7))
        self._updates_from = 1
        """First keyframe whose map update is used; earlier ones predate the last detection."""
        self._unfixed_path = 0.0

    @property
    def unit_sigma(self) -> float:
        """Sigma of the keyframe's log scale."""
        return math.sqrt(self._covariance[6, 6])

    def add(self, keyframe: DirectKeyframe) -> None:
        self.keyframe, self.key_stamp = keyframe.id, keyframe.stamp
        self.is_fixed = keyframe.fix is not None
        self._track_from_key = keyframe.track_poses[-1]
        self._covariance = covariance_at(keyframe, self._covariance)
        self._unfixed_path += float(np.linalg.norm(keyframe.step[:3, 3]))
        if keyframe.is_anchored:
            self._map_from_track, self._updates_from = np.eye(4), keyframe.id + 1
            self._unfixed_path = 0.0
        elif (fix := keyframe.fix) is not None:
            # The covariance is the detection's from now on, so the pose cannot wait for mapping.
            is_measured = fix.covariance[6, 6] <= self._covariance[6, 6]
            unit = sim3.scale_of(fix.map_from_keyframe if is_measured else self._map_from_track)
            pose = sim3.scaled(sim3.rigid(fix.map_from_keyframe), float(unit))
            self._map_from_track = pose @ se3.invert(self._track_from_key)
            self._updates_from = keyframe.id

    def hear(self, update: DirectMap) -> None:
        if update.keyframe >= self._updates_from:
            self._map_from_track = update.map_from_track
        if update.keyframe == self.keyframe:
            self._covariance, self._unfixed_path = update.covariance, update.unfixed_path
        self.epoch = update.epoch

    def in_map(self, key_from_camera: Array, covariance: Array) -> tuple[Array, Array]:
        """A camera's pose in the map, and the 6x6 covariance of a small motion of it."""
        pose = sim3.rigid(self._map_from_track @ self._track_from_key @ key_from_camera)
        return pose, carried(self._covariance, key_from_camera)[:6, :6] + covariance

    @property
    def calibration_covariance(self) -> Array:
        """6x6: the drift by path since the last board detection, as a covariance."""
        return np.diag(np.repeat(DRIFT_PER_METRE * self._unfixed_path / DRIFT_SIGMAS, 3) ** 2)

    def drift(self, covariance: Array) -> Array:
        """Metres and radians by which a pose with this covariance may be off."""
        sigmas = np.sqrt(np.diag(covariance).reshape(2, 3).sum(axis=1))
        return DRIFT_SIGMAS * sigmas + DRIFT_PER_METRE * self._unfixed_path
