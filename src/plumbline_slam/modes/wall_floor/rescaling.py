"""Estimating the odometry scale while localising in a stored map, where mapping does not run."""

import cmath
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.modes.wall_floor.messages import WallStructure
from plumbline_slam.pipeline.messages import Lost, Message, Pose
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.tracking_state import TrackingState

CHORD = 1.5
"""Baseline between the two localised poses that measure the scale, in metres."""
GAINS = (0.5, 0.15)
"""Filter gain of a scale measurement: initial and final."""
MAX_RATIO = 1.6
"""A measured ratio beyond this factor comes from a pose jump, and is rejected."""


class Rescaling:
    """Scales the odometry for `tracking`: by the map's factor, then refined by localised poses."""

    def __init__(self, tracking: Stage, scale: complex) -> None:
        self._tracking, self._scale, self._gain = tracking, scale, GAINS[0]
        self._raw_position = self._position = self._camera = 0j
        """Positions: the vehicle's centre by raw and by scaled odometry; the camera by scaled."""
        self._start: tuple[complex, complex] | None = None
        """The camera at the start of the baseline: by scaled odometry, and in the map."""

    def handle(self, message: Message) -> Sequence[Message]:
        if isinstance(message, WallStructure):
            x, y, yaw = message.odometry.tolist()
            to_centre = complex(*message.base) * cmath.exp(1j * yaw)
            self._position += self._scale * (complex(x, y) + to_centre - self._raw_position)
            self._raw_position, self._camera = complex(x, y) + to_centre, self._position - to_centre
            odometry = np.array([self._camera.real, self._camera.imag, yaw])
            message = replace(message, odometry=odometry)
        answers = self._tracking.handle(message)
        for answer in answers:
            if isinstance(answer, Lost):
                self._start = None
            elif isinstance(answer, Pose) and answer.state == TrackingState.GOOD:
                self._learn(complex(*answer.map_from_camera[:2, 3]))
        return answers

    def _learn(self, in_map: complex) -> None:
        if self._start is not None:
            if (chord := abs(self._camera - self._start[0])) < CHORD:
                return
            if 1 / MAX_RATIO < (ratio := abs(in_map - self._start[1]) / chord) < MAX_RATIO:
                self._scale *= ratio**self._gain
                self._gain = max(self._gain / (1 + self._gain), GAINS[1])
        self._start = self._camera, in_map
