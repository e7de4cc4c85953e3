"""Tracking in a stored map, with the calibration that was found when the map was made."""

from dataclasses import replace

from plumbline_slam.maps.runs import runs_of
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.atlanta.stored_views import stored_calibration
from plumbline_slam.pipeline.messages import Message, PredictedPose
from plumbline_slam.pipeline.stages import Stage


class WithStoredCalibration:
    def __init__(self, tracking: Stage, stored: Map) -> None:
        self._tracking, self._calibration = tracking, stored_calibration(runs_of(stored)[0])

    def handle(self, message: Message) -> list[Message]:
        return [
            replace(said, calibration=self._calibration)
            if isinstance(said, PredictedPose)
            else said
            for said in self._tracking.handle(message)
        ]
