"""The camera's pose in two parts: relative to its keyframe, and that keyframe's in the map."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.direct.alignment import Prior
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.modes.chessboard.messages import (
    DetectedLines,
    DirectKeyframe,
    DirectMap,
    KeyframeUncertainty,
    VanishingDirections,
)
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep
from plumbline_slam.sensors.motion import Step

DRIFT_PER_METRE = np.diag(np.repeat([0.04, math.radians(0.7)], 3) / 3)
"""Sigmas (m, rad) for each metre since the last board detection: poor calibration bends the path in
a way that no residual shows."""


def error_bound(covariance: Array) -> Array:
    """Metres and radians by which a pose with this covariance (6x6) may be off."""
    largest = np.linalg.eigvalsh([covariance[:3, :3], covariance[3:, 3:]])[:, -1]
    return np.sqrt(chi_square_gate(3) * largest)


def uncertainty_at(keyframe: DirectKeyframe, before: KeyframeUncertainty) -> KeyframeUncertainty:
    """A keyframe's uncertainty in the map, from that of the previous keyframe."""
    covariance = sim3.carried_covariance(before.covariance, keyframe.step)
    covariance += keyframe.step_uncertainty
    if keyframe.board is None:
        return KeyframeUncertainty(covariance, before.distance + math.hypot(*keyframe.step[:3, 3]))
    # A detection measures the scale only if the board's pixels have depths.
    measured = keyframe.board.covariance
    variance = min(measured[6, 6], covariance[6, 6])
    return KeyframeUncertainty(sim3.with_scale_variance(measured[:6, :6], variance))


class RelativePose:
    """The camera relative to the newest keyframe."""

    def __init__(self) -> None:
        self.key_from_camera = self._key_from_last = np.eye(4)
        self.covariance = np.zeros((6, 6))
        self.prediction = Step(np.eye(4), np.zeros((6, 6)), by_odometry=True)
        """The predicted steps since the keyframe, composed."""
        self.directions: VanishingDirections | None = None
        """The latest that were seen, in the keyframe's frame."""

    @property
    def odometry_prior(self) -> Prior | None:
        step = self.prediction
        return (
            Prior(step.last_from_now, np.linalg.inv(step.covariance)) if step.by_odometry else None
        )

    def predict(self, step: Step) -> None:
        self._key_from_last = self.key_from_camera
        self.key_from_camera = self.key_from_camera @ step.last_from_now
        self.prediction, self.covariance = self.prediction.then(step), step.carried(self.covariance)

    def correct(self, key_from_camera: Array, covariance: Array) -> Array:
        """Replace the prediction. Returns the measured step from the previous frame."""
        self.key_from_camera, self.covariance = key_from_camera, covariance
        return se3.invert(self._key_from_last) @ key_from_camera

    def observe(self, lines: DetectedLines | None) -> None:
        if lines is not None and len(lines.directions.vectors):
            seen = VanishingDirections(lines.directions.vectors, lines.directions.information)
            self.directions = seen.rotated(self.key_from_camera[:3, :3])


class MapPose:
    """The newest keyframe in the map, from mapping's last update and the steps since."""

    def __init__(self) -> None:
        self.epoch, self.id, self.shows_board = 0, NO_KEYFRAME, False
        self._map_from_track = self._track_from_key = np.eye(4)
        self._uncertainty = KeyframeUncertainty()
        self._updates_from = 1
        """First keyframe whose map update is used; earlier ones predate the last detection."""

    @property
    def scale_sigma(self) -> float:
        return math.sqrt(self._uncertainty.covariance[6, 6])

    def move_to(self, keyframe: DirectKeyframe) -> None:
        self.id, self.shows_board = keyframe.id, keyframe.board is not None
        self._track_from_key = keyframe.track_poses[-1]
        self._uncertainty = uncertainty_at(keyframe, self._uncertainty)
        if keyframe.is_in_map_frame:
            self._map_from_track, self._updates_from = np.eye(4), keyframe.id + 1
        elif (board := keyframe.board) is not None:
            # The covariance is the detection's from now on, so the pose cannot wait for mapping.
            is_measured = board.covariance[6, 6] <= self._uncertainty.covariance[6, 6]
            scale = sim3.scale_of(board.map_from_keyframe if is_measured else self._map_from_track)
            pose = sim3.scaled(sim3.rigid(board.map_from_keyframe), float(scale))
            self._map_from_track = pose @ se3.invert(self._track_from_key)
            self._updates_from = keyframe.id

    def update(self, update: DirectMap) -> None:
        if update.keyframe >= self._updates_from:
            self._map_from_track = update.map_from_track
        if update.keyframe == self.id:
            self._uncertainty = update.uncertainty
        self.epoch = update.epoch

    def metric_step(self, last_from_now: Array, covariance: Array, expected: Step) -> CameraStep:
        """A step between two frames that were each aligned with this `covariance`, in metres."""
        step = last_from_now.copy()
        step[:3, 3] *= sim3.scale_of(self._map_from_track)
        of_scale = np.append(self.scale_sigma * step[:3, 3], np.zeros(3))
        covariance = 2 * covariance + np.outer(of_scale, of_scale)
        return CameraStep(step, covariance, expected.by_odometry, is_measured=True)

    def of_camera(self, camera: RelativePose) -> tuple[Array, Array]:
        """`map_from_camera`, and the 6x6 covariance of a small motion of the camera."""
        pose = sim3.rigid(self._map_from_track @ self._track_from_key @ camera.key_from_camera)
        carried = sim3.carried_covariance(self._uncertainty.covariance, camera.key_from_camera)
        drift = DRIFT_PER_METRE * self._uncertainty.distance
        return pose, carried[:6, :6] + camera.covariance + drift**2
