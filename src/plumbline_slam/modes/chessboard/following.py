"""Tracking in a stored map, which needs no board and measures no depth."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.chessboard.locator import ACCEPTANCE_CRITERIA, DirectLocator
from plumbline_slam.modes.chessboard.messages import DirectStructure
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep, Message, Pose
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.stored_stages import LocalisingTracking
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import Coast, MotionModel, MotionSettings, Step

FRAME_PROOF = replace(ACCEPTANCE_CRITERIA, fixes=6, max_sigma=0.15)
"""Every frame is localised, and little but a velocity carries the pose between measurements."""
GOOD_SIGMAS = np.repeat([0.05, math.radians(1.0)], 3)
"""Metres and radians. A pose with larger sigmas is WEAK, even if its frame was localised."""


class DeadReckoning:
    """Motion prediction, from odometry or from the locator's last pose measurements."""

    def __init__(self, settings: MotionSettings, locator: DirectLocator) -> None:
        self._motion, self._locator = MotionModel(settings), locator
        self._pose, self._variances = np.eye(4), np.zeros(6)
        self._step: Step | None = None
        self._last_fixed: Array | None = None
        self._coast = Coast()

    def handle(self, message: Message) -> list[Message]:
        if not isinstance(message, DirectStructure):
            return []
        is_first, is_measured = self._step is None, self._confirm()
        self._step = step = self._motion.predict(message.stamp, message.odom_from_camera)
        self._variances = self._variances + self._coast.widened(step).covariance.diagonal()
        self._pose = se3.renormalised(self._pose @ step.last_from_now)
        no_keyframe = TrackingState.COASTING, 0, NO_KEYFRAME, np.eye(4)
        # The locator comes after this stage, so its measurement of the velocity is a frame old.
        own = None if is_first else replace(CameraStep.predicted(step), is_measured=is_measured)
        return [Pose(message.stamp, self._pose, np.diag(self._variances), *no_keyframe, step=own)]

    def _confirm(self) -> bool:
        """Update the motion model if the previous frame's best hypothesis was measured."""
        last, found = self._last_fixed, self._locator.found
        self._last_fixed = found[0].map_from_camera if found else None
        if not found:
            return False
        self._coast.end()
        if last is None or self._step is None:
            return False
        measured = se3.invert(last) @ found[0].map_from_camera
        residual = se3.sizes(se3.invert(self._step.last_from_now) @ measured)
        variances = (self._step.covariance + found[0].covariance).diagonal().reshape(2, 3)
        if is_inlier := bool((residual**2 < chi_square_gate(3) * variances.sum(axis=1)).all()):
            self._motion.confirm(measured)
        return is_inlier


class Graded:
    """Wraps tracking, and downgrades a pose's state to WEAK if its covariance is large."""

    def __init__(self, tracking: Stage) -> None:
        self._tracking = tracking

    def handle(self, message: Message) -> list[Message]:
        return [_graded(a) if isinstance(a, Pose) else a for a in self._tracking.handle(message)]


def _graded(pose: Pose) -> Pose:
    is_uncertain = (pose.covariance.diagonal() > GOOD_SIGMAS**2).any()
    return replace(pose, state=max(pose.state, TrackingState.WEAK)) if is_uncertain else pose


def follow_map(settings: ChessboardSettings, stored: Map) -> Stage:
    locator = DirectLocator(stored, look_period=0)
    localiser = Localiser(locator, FRAME_PROOF, stored.grid)
    return Graded(LocalisingTracking(DeadReckoning(settings.motion, locator), localiser))
