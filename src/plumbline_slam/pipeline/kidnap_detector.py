"""Kidnap detection for a run that extends a map, as when the robot is carried."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState

JUMP = np.array([0.7, math.radians(20.0)])
DRIFT = np.array([0.1, math.radians(1.0)])
"""Largest residual (m, rad) of a measurement against dead reckoning from the previous one: `JUMP`,
plus `DRIFT` for each metre travelled."""


class KidnapDetector:
    def __init__(self) -> None:
        self.is_kidnapped = False
        self._last: Pose | None = None
        self._expected: Array | None = None
        self._travel = 0.0

    def follow(self, own: Pose, fix: Array | None) -> None:
        """Take a frame's pose in the run's own frame, and in the map if it was found there."""
        last, self._last = self._last, own
        # The motion across a loss is unknown, and the parts on its two sides are joined one by one.
        if own.state == TrackingState.COASTING and is_adrift(own):
            self._expected = None
        # A loop closure in the run's own frame is a pose jump, not camera motion.
        if last is not None and self._expected is not None and own.epoch == last.epoch:
            step = se3.invert(last.map_from_camera) @ own.map_from_camera
            self._expected = self._expected @ step
            self._travel += float(np.linalg.norm(step[:3, 3]))
        if fix is None:
            return
        if self._expected is not None:
            residual = se3.sizes(se3.invert(self._expected) @ fix)
            self.is_kidnapped |= bool((residual > JUMP + DRIFT * self._travel).any())
        self._expected, self._travel = fix, 0.0
