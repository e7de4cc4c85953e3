"""The odometry's scale in a stored map, where no mapping learns it."""

import cmath
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.pipeline.messages import Lost, Message, Pose
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.pipeline.wall_messages import WallStructure

CHORD = 1.5
"""Metres between the two fixes that measure the scale."""
GAINS = (0.5, 0.15)
"""The share of a measurement that is taken: of the first, and in the end."""
MAX_RATIO = 1.6
"""One that is off by more is of a jump."""


class Rescaling:
    """Stretches the odometry before `tracking` hears it: as the map did, then as the fixes say."""

    def __init__(self, tracking: Stage, stretch: complex) -> None:
        self._tracking, self._stretch, self._gain = tracking, stretch, GAINS[0]
        self._told = self._position = self._camera = 0j
        """The vehicle's centre by the odometry, and stretched; and the camera by the second."""
        self._start: tuple[complex, complex] | None = None
        """The chord's, stretched and in the map."""

    def handle(self, message: Message) -> Sequence[Message]:
        if isinstance(message, WallStructure):
            x, y, yaw = message.odometry.tolist()
            to_centre = complex(*message.base) * cmath.exp(1j * yaw)
            self._position += self._stretch * (complex(x, y) + to_centre - self._told)
            self._told, self._camera = complex(x, y) + to_centre, self._position - to_centre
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
                self._stretch *= ratio**self._gain
                self._gain = max(self._gain / (1 + self._gain), GAINS[1])
        self._start = self._camera, in_map
