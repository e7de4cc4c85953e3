"""Tracking over a run's sessions.

Each session is tracked in a frame of its own, and also localised in the stored map or that of
earlier sessions. Each measurement is an inter-session constraint by which mapping joins the two.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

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
    """Starts a new session where the odometry broke."""

    def __init__(self, first: Stage, successor: Callable[[Any, int], Stage]) -> None:
        """`successor` makes a session's tracking from that of the one before, and its start."""
        self._session, self._successor, self._start = first, successor, EARLIEST
        self._hint: Hint | None = None
        """The user's hint, if the robot has not driven since."""

    def handle(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Hint):
            self._hint = message
        elif message.stamp < self._start:
            return []
        elif isinstance(message, VehicleStructure):
            if message.broken_at > self._start:
                self._start = message.broken_at
                self._session = self._successor(self._session, self._start)
                if self._hint is not None:
                    self._session.handle(self._hint)
            self._hint = None if message.has_odometry else self._hint
        return self._session.handle(message)


class MappingSession:
    """The tracking of a session that adds to the map."""

    def __init__(
        self,
        tracking: Callable[[], Stage],
        localiser: Callable[[Map], Localiser],
        stored: Map | None,
    ) -> None:
        self._makers, self._has_stored = (tracking, localiser), stored is not None
        self._tracking, self._localiser = tracking(), None if stored is None else localiser(stored)
        self._is_map = stored is None
        """Whether the session's frame is the map's."""
        self._unsent: list[Message] = []
        self._first_epoch = 0
        self._guess: PoseMeasurement | None = None
        """Prior on the latest pose in the map, until there is a localiser to take it."""
        self._given: Hint | None = None
        """The hint that gave it. The session's own guess is never published unconfirmed."""
        self._latest: Pose | None = None
        self._in_map: Pose | None = None
        """The latest pose: in the session's frame, and in the map if it is known there."""
        self._found: tuple[Pose, Pose] | None = None
        """The same two of the latest pose that was localised."""
        self._kidnap_detector = KidnapDetector()

    def successor(self, start: int) -> "MappingSession":
        """The next session, which waits for the `EarlierMap` to look for itself in."""
        later = MappingSession(*self._makers, None)
        later._has_stored, later._is_map, later._unsent = (
            self._has_stored,
            False,
            [SessionStart(start)],
        )
        later._first_epoch = (self._latest.epoch if self._latest else self._first_epoch) + 1
        if self._in_map is not None:
            later._guess = PoseMeasurement(self._in_map.map_from_camera, UNMOVED)
        return later

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Hint | EarlierMap):
            self._prepare_search(message)
            return []
        outputs, self._unsent = self._unsent, []
        for output in self._tracking.handle(message):
            outputs += self._report(message, output) if isinstance(output, Pose) else [output]
        return outputs

    def _prepare_search(self, message: Hint | EarlierMap) -> None:
        if isinstance(message, Hint):
            self._guess, self._given = message.fix, message
        elif message.map is None:
            self._is_map = True
        elif self._localiser is None:
            self._localiser = self._makers[1](message.map)
        if self._localiser is not None and self._guess is not None:
            if self._given is None:
                self._localiser.suggest(self._guess)
            else:
                self._localiser.start_from(self._guess, self._given.is_confirmed)
            self._guess = None

    def _report(self, seen: Message, own: Pose) -> list[Message]:
        own = replace(own, epoch=self._first_epoch + own.epoch)
        if self._guess is not None and self._latest is not None:
            step = se3.invert(self._latest.map_from_camera) @ own.map_from_camera
            self._guess = replace(self._guess, map_from_camera=self._guess.map_from_camera @ step)
        self._latest, (self._in_map, constraints) = own, self._place(seen, own)
        if self._in_map is not None:
            return [self._in_map, *constraints]
        reason = self._localiser.loss_reason if self._localiser else ""
        return [Lost(own.stamp, own, reason, own.step) if self._has_stored else adrift(own)]

    def _place(self, seen: Message, own: Pose) -> tuple[Pose | None, list[InterSessionConstraint]]:
        """The pose in the map, if known, and an inter-session constraint if the frame matched."""
        if (localiser := self._localiser) is None:
            return own if self._is_map else None, []
        localiser.follow(seen, own)
        if (fix := localiser.estimate) is not None:
            pose = replace(own, map_from_camera=fix.map_from_camera, covariance=fix.covariance)
            pose = replace(pose, is_guess=localiser.is_guess)
        elif self._found is not None:
            pose = _carried_on(*self._found, own)
        else:
            return None, []
        if localiser.is_suspect or pose.covariance.diagonal()[:3].max() > WEAK_SIGMA**2:
            pose = replace(pose, state=max(pose.state, TrackingState.WEAK))
        # A coasted pose relative to its keyframe is only a prediction.
        is_fresh = localiser.has_fresh_measurement and own.state != TrackingState.COASTING
        self._kidnap_detector.follow(own, pose.map_from_camera if is_fresh else None)
        if fix is None or pose.is_guess:
            return pose, []
        self._found = own, pose
        if not is_fresh or own.keyframe == NO_KEYFRAME:
            return pose, []
        is_kidnapped = self._kidnap_detector.is_kidnapped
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
