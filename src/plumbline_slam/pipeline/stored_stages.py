"""A mode's stages on a stored map that stays as it is."""

from collections.abc import Callable, Sequence

import numpy as np

from plumbline_slam.geometry.trajectory import EARLIEST
from plumbline_slam.map.atlas import Atlas
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Lost, Message, Pose, VehicleStructure
from plumbline_slam.pipeline.session_messages import Hint
from plumbline_slam.pipeline.stages import Stage, route_of
from plumbline_slam.pipeline.tracking_state import TrackingState


class LocalisingTracking:
    """Localises with the motion from the mode's own tracking, whose keyframes are discarded."""

    def __init__(self, tracking: Stage, localiser: Localiser) -> None:
        self._tracking, self._localiser = tracking, localiser

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Hint):
            self._localiser.suggest(message.fix)
            return []
        return [
            self._placed(message, answer) if isinstance(answer, Pose) else answer
            for answer in self._tracking.handle(message)
            if route_of(answer).listener != "mapping"
        ]

    def _placed(self, seen: Message, own: Pose) -> Message:
        self._localiser.follow(seen, own)
        if (fix := self._localiser.estimate) is None:
            return Lost(own.stamp)
        state = max(own.state, TrackingState.WEAK) if self._localiser.is_suspect else own.state
        state = TrackingState.GOOD if self._localiser.has_fresh_measurement else state
        return Pose(
            own.stamp, fix.map_from_camera, fix.covariance, state, 0, NO_KEYFRAME, np.eye(4)
        )


class Restarting:
    """Tracking that localises, and forgets the pose where the odometry broke."""

    def __init__(self, build: Callable[[], Stage]) -> None:
        self._build, self._tracking, self._start = build, build(), EARLIEST
        self._hint: Hint | None = None
        """The user's hint, if the robot has not driven since."""

    def handle(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Hint):
            self._hint = message
        elif isinstance(message, VehicleStructure):
            if message.broken_at > self._start:
                self._tracking, self._start = self._build(), message.broken_at
                if self._hint is not None:
                    self._tracking.handle(self._hint)
            self._hint = None if message.has_odometry else self._hint
        return self._tracking.handle(message)


class StoredMapping:
    """Stands in for mapping and for loop closing."""

    def __init__(self, stored: Map) -> None:
        self._stored = stored

    def handle(self, message: Message) -> Sequence[Message]:
        return []

    def optimise(self) -> None:
        """The map is not to be changed."""

    def snapshot(self, is_brief: bool = False) -> Map:
        return self._stored

    def atlas(self, is_brief: bool = False) -> Atlas:
        return Atlas.of(self._stored)

    def recap(self, searched: int) -> Sequence[Message]:
        return []
