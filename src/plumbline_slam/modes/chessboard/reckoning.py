"""Where tracking's keyframe is in the map, by the last word from mapping and the steps since."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.pipeline.direct_messages import DirectKeyframe, DirectMap
from plumbline_slam.pipeline.messages import NO_KEYFRAME

DRIFT_SIGMAS = 3.0
DRIFT_PER_METRE = np.array([0.04, math.radians(0.7)])
"""The pose may be off by so many sigmas, and by these metres and radians for each metre since the
last sighting: a poor calibration bends the path in a way that no covariance shows."""


def carried(covariance: Array, first_from_second: Array) -> Array:
    """7x7, of a pose and the logarithm of its unit, after a step that is measured in that unit."""
    change = np.eye(7)
    change[:6, :6] = se3.adjoint(se3.invert(first_from_second))
    change[:3, 6] = first_from_second[:3, 3] @ first_from_second[:3, :3]
    return change @ covariance @ change.T


def covariance_at(keyframe: DirectKeyframe, before: Array) -> Array:
    """7x7, of a keyframe in the map, from that of the one before."""
    reckoned = carried(before, keyframe.step) + keyframe.step_doubt
    if keyframe.fix is None:
        return reckoned
    # A sighting gives the unit only where the board's pixels have depths.
    variance = min(keyframe.fix.covariance[6, 6], reckoned[6, 6])
    return sim3.with_scale_variance(keyframe.fix.covariance[:6, :6], variance)


class Reckoning:
    def __init__(self) -> None:
        self.epoch, self.keyframe = 0, NO_KEYFRAME
        self.stamp = self.key_stamp = 0
        """Of the latest frame, and of its keyframe."""
        self.is_fixed = False
        """Whether the keyframe was made in sight of the board."""
        self._map_from_track = self._track_from_key = np.eye(4)
        self._covariance = np.zeros((7, 7))
        self._news_from = 1
        """What mapping says of an earlier keyframe, it said before it knew of the last sighting."""
        self._unfixed_path = 0.0

    @property
    def unit_sigma(self) -> float:
        """Of the logarithm of the keyframe's unit."""
        return math.sqrt(self._covariance[6, 6])

    def add(self, keyframe: DirectKeyframe) -> None:
        self.keyframe, self.key_stamp = keyframe.id, keyframe.stamp
        self.is_fixed = keyframe.fix is not None
        self._track_from_key = keyframe.track_poses[-1]
        self._covariance = covariance_at(keyframe, self._covariance)
        self._unfixed_path += float(np.linalg.norm(keyframe.step[:3, 3]))
        if keyframe.is_anchored:
            self._map_from_track, self._news_from = np.eye(4), keyframe.id + 1
            self._unfixed_path = 0.0
        elif (fix := keyframe.fix) is not None:
            # The covariance is the sighting's from now on, so the pose cannot wait for mapping.
            is_measured = fix.covariance[6, 6] <= self._covariance[6, 6]
            unit = sim3.scale_of(fix.map_from_keyframe if is_measured else self._map_from_track)
            pose = sim3.scaled(sim3.rigid(fix.map_from_keyframe), float(unit))
            self._map_from_track = pose @ se3.invert(self._track_from_key)
            self._news_from = keyframe.id

    def hear(self, news: DirectMap) -> None:
        if news.keyframe >= self._news_from:
            self._map_from_track = news.map_from_track
        if news.keyframe == self.keyframe:
            self._covariance, self._unfixed_path = news.covariance, news.unfixed_path
        self.epoch = news.epoch

    def in_map(self, key_from_camera: Array, covariance: Array) -> tuple[Array, Array]:
        """A camera's pose, and the covariance of a small motion of it."""
        pose = sim3.rigid(self._map_from_track @ self._track_from_key @ key_from_camera)
        return pose, carried(self._covariance, key_from_camera)[:6, :6] + covariance

    def drift(self, covariance: Array) -> Array:
        """Metres and radians by which a pose with this covariance may be off."""
        sigmas = np.sqrt(np.diag(covariance).reshape(2, 3).sum(axis=1))
        return DRIFT_SIGMAS * sigmas + DRIFT_PER_METRE * self._unfixed_path
