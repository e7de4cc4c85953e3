"""Tracking in a stored map, with the calibration that was found when the map was made."""

from collections.abc import Sequence
from dataclasses import replace

from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.atlanta.messages import PredictedPose, Structure
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.stages import Stage


class WithStoredCalibration:
    def __init__(self, tracking: Stage, stored: Map) -> None:
        self._tracking, self._views = tracking, StoredViews(sessions_of(stored)[0])

    def handle(self, message: Message) -> Sequence[Message]:
        answers = self._tracking.handle(message)
        if not isinstance(message, Structure):
            return answers
        calibration = self._views.calibration_for(message.view)
        return [
            replace(answer, calibration=calibration)
            if isinstance(answer, PredictedPose)
            else answer
            for answer in answers
        ]
