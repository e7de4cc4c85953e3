"""Tracking over a run's sessions.

Each session is tracked in a frame of its own, and also localised in the stored map or that of
earlier sessions. Each measurement is an inter-session constraint by which mapping joins the two.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import EARLIEST
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.adrift import adrift
from plumbline_slam.pipeline.kidnap_detector import KidnapDetector
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Lost, Message, Pose, VehicleStructure
from plumbline_slam.pipeline.session_messages import (
    EarlierMap,
    Hint,
    InterSessionConstraint,
    SessionStart,
)
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place.measurement import PoseMeasurement

WEAK_SIGMA = 1.0
"""Position sigma in metres beyond which a pose in the map is weak, however good the tracking."""
UNMOVED = np.diag([0.3, 0.3, 0.1, 0.02, 0.02, math.radians(10.0)]) ** 2
"""Covariance of the guess that a robot whose odometry broke was only pushed, or its view
blocked."""


class SessionTracking:
    def __init__(
        self, build: Callable[[], Stage], localiser: Callable[[Map], Localiser], stored: Map | None
    ) -> None:
        self._build, self._new_localiser, self._has_stored = build, localiser, stored is not None
        self._session = _Session(build(), EARLIEST, first_epoch=0, is_placed=stored is None)
        if stored is not None:
            self._session.localiser = localiser(stored)
        self._last: Pose | None = None
        """The latest pose, if it was in the map."""
        self._epoch = 0
        self._hint: PoseMeasurement | None = None
        """The user's hint, if the robot has not driven since."""

    def handle(self, message: Message) -> list[Message]:
        session = self._session
        if isinstance(message, Hint):
            self._hint = message.fix
            if session.localiser is not None:
                session.localiser.suggest(message.fix)
            return []
        if message.stamp < session.start:
            return []
        if isinstance(message, EarlierMap):
            session.look_in(message.map, self._new_localiser)
            return []
        outputs: list[Message] = []
        if isinstance(message, VehicleStructure):
            if message.broken_at > session.start:
                session = self._start_session(message.broken_at)
                outputs.append(SessionStart(session.start))
            self._hint = None if message.has_odometry else self._hint
        for output in session.tracking.handle(message):
            outputs += self._placed(message, output) if isinstance(output, Pose) else [output]
        return outputs

    def _start_session(self, stamp: int) -> "_Session":
        self._session = _Session(self._build(), stamp, self._epoch + 1, is_placed=False)
        unmoved = (
            None if self._last is None else PoseMeasurement(self._last.map_from_camera, UNMOVED)
        )
        self._session.guess = self._hint or unmoved
        return self._session

    def _placed(self, seen: Message, own: Pose) -> list[Message]:
        if self._session.first_epoch:
            own = replace(own, epoch=self._session.first_epoch + own.epoch)
        pose, constraints = self._session.place(seen, own)
        self._last, self._epoch = pose, own.epoch
        if pose is not None:
            return [pose, *constraints]
        return [Lost(own.stamp, own) if self._has_stored else adrift(own)]


class _Session:
    def __init__(self, tracking: Stage, start: int, first_epoch: int, is_placed: bool) -> None:
        """`is_placed`: whether the session's frame is the map's."""
        self.tracking, self.start, self.first_epoch = tracking, start, first_epoch
        self.localiser: Localiser | None = None
        self.guess: PoseMeasurement | None = None
        """Prior on the session's first pose in the map."""
        self._is_placed = is_placed
        self._first: Pose | None = None
        self._latest: Pose | None = None
        self._found: tuple[Pose, Pose] | None = None
        """The latest pose that was localised: in its own frame, and in the map."""
        self._kidnap_detector = KidnapDetector()

    def look_in(self, earlier: Map | None, new_localiser: Callable[[Map], Localiser]) -> None:
        if earlier is None:
            self._is_placed = True
        elif self.localiser is None:
            self.localiser = new_localiser(earlier)
            if self.guess and self._first and self._latest:
                motion = se3.invert(self._first.map_from_camera) @ self._latest.map_from_camera
                pose = self.guess.map_from_camera @ motion
                self.localiser.suggest(replace(self.guess, map_from_camera=pose))

    def place(self, seen: Message, own: Pose) -> tuple[Pose | None, list[InterSessionConstraint]]:
        """The pose in the map, if known, and an inter-session constraint if the frame matched."""
        localiser, self._first, self._latest = self.localiser, self._first or own, own
        if localiser is None:
            return own if self._is_placed else None, []
        localiser.follow(seen, own)
        if (fix := localiser.estimate) is not None:
            pose = replace(own, map_from_camera=fix.map_from_camera, covariance=fix.covariance)
        elif self._found is not None:
            pose = _carried_on(*self._found, own)
        else:
            return None, []
        if localiser.is_suspect or pose.covariance.diagonal()[:3].max() > WEAK_SIGMA**2:
            pose = replace(pose, state=max(pose.state, TrackingState.WEAK))
        # A coasted pose relative to its keyframe is only a prediction.
        is_fresh = localiser.has_fresh_measurement and own.state != TrackingState.COASTING
        self._kidnap_detector.follow(own, pose.map_from_camera if is_fresh else None)
        if fix is None:
            return pose, []
        self._found = own, pose
        if not is_fresh or own.keyframe == NO_KEYFRAME:
            return pose, []
        is_kidnapped = self._kidnap_detector.is_torn
        return pose, [
            InterSessionConstraint(
                own.stamp, own.keyframe, own.keyframe_from_camera, fix, is_kidnapped
            )
        ]


def _carried_on(own_then: Pose, then: Pose, own: Pose) -> Pose:
    """Beyond the mapped area, keep the session-to-map transform of the last localised pose."""
    map_from_session = then.map_from_camera @ se3.invert(own_then.map_from_camera)
    turn = se3.turned_axes(map_from_session)
    covariance = then.covariance + turn @ own.covariance @ turn.T
    pose = map_from_session @ own.map_from_camera
    return replace(own, map_from_camera=pose, covariance=covariance)
