"""Tracking in a map that is held fixed."""

from dataclasses import replace

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Lost, Message, Pose, VehicleStructure
from plumbline_slam.pipeline.session_messages import Hint
from plumbline_slam.pipeline.stages import Stage, route_of
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place.measurement import PoseMeasurement


class LocalisingTracking:
    """Localises with the motion from the mode's own tracking, whose keyframes are discarded.

    That stage is handed each answer, by which it may calibrate its odometry.
    """

    def __init__(self, tracking: Stage, localiser: Localiser) -> None:
        self._tracking, self._localiser = tracking, localiser
        self._followed: Pose | None = None
        """The mode's own pose that the localiser had last."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Hint):
            self._localiser.start_from(message.fix, message.is_confirmed)
            self._followed = None
            return []
        return [
            replace(self._placed(message, answer), step=answer.step)
            if isinstance(answer, Pose)
            else answer
            for answer in self._tracking.handle(message)
            if route_of(answer).listener != "mapping"
        ]

    def _placed(self, seen: Message, own: Pose) -> Pose | Lost:
        if isinstance(seen, VehicleStructure) and not seen.has_odometry:
            return self._coasted(own)
        self._followed, answer = own, self._localised(seen, own)
        self._tracking.handle(Lost(own.stamp) if self._localiser.is_guess else answer)
        return answer

    def _coasted(self, own: Pose) -> Pose | Lost:
        """The localiser would take a dropout's covariance for drift, and drop a sound pose."""
        if (fix := self._localiser.estimate) is None:
            return Lost(own.stamp, reason=self._localiser.loss_reason)
        last = self._followed or own
        pose = fix.map_from_camera @ se3.invert(last.map_from_camera) @ own.map_from_camera
        growth = np.diag((own.covariance - last.covariance).diagonal().clip(0.0))
        return self._pose(own.stamp, PoseMeasurement(pose, fix.covariance + growth), own.state)

    def _localised(self, seen: Message, own: Pose) -> Pose | Lost:
        localiser = self._localiser
        localiser.follow(seen, own)
        if (fix := localiser.estimate) is None:
            return Lost(own.stamp, reason=localiser.loss_reason)
        state = max(own.state, TrackingState.WEAK) if localiser.is_suspect else own.state
        state = TrackingState.GOOD if localiser.has_fresh_measurement else state
        return self._pose(own.stamp, fix, state)

    def _pose(self, stamp: int, fix: PoseMeasurement, state: TrackingState) -> Pose:
        no_keyframe, is_guess = (0, NO_KEYFRAME, np.eye(4)), self._localiser.is_guess
        return Pose(
            stamp, fix.map_from_camera, fix.covariance, state, *no_keyframe, is_guess=is_guess
        )
