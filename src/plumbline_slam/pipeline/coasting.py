"""The pose of a vehicle whose odometry has fallen silent, in the modes that need odometry."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.grounding import ground_step
from plumbline_slam.pipeline.line_messages import LineStructure
from plumbline_slam.pipeline.messages import Lost, Message, Pose
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.pipeline.wall_messages import WallStructure

FADING = np.array([3.0, 3.0, 0.7])
"""Seconds in which the speeds ahead and aside, and the turning rate, fade in the guess."""
LEAST_SPREAD = np.array([0.3, 0.5])
"""m/s and rad/s by which the guess may be wrong, or by the last speeds if those are more."""
MAX_SIGMAS = np.array([100.0, math.pi])
"""Metres and radians."""
LONG_SILENCE, LONG_SILENCE_STEPS = 1.2, 3.0
"""A silence is long after so many seconds, and that multiple of the time between readings."""
COUNTED_SECONDS = 0.8
"""Odometry that has counted no more of a long silence may have been restarted in it."""
STILL = np.array([0.03, 0.05])
"""m/s and rad/s below which a vehicle stands."""

Seen = LineStructure | WallStructure


class Coasting:
    """Wraps a tracking stage. Without odometry, the pose goes on as it did, in growing doubt.

    Odometry that has counted on meanwhile takes that doubt away again. If it has lost the way, and
    the vehicle is in motion before and after, the doubt stays.
    """

    def __init__(self, tracking: Stage) -> None:
        self._tracking = tracking
        self._heard: Seen | None = None
        self._velocity, self._interval = np.zeros(3), math.inf
        """x, y and yaw a second in the ground frame, and the seconds that it was measured over."""
        self._lost, self._suspected = np.zeros(2), np.zeros(2)
        """Variances of position and heading: of the ways not counted, and of one that may be."""

    def handle(self, message: Message) -> Sequence[Message]:
        answers = self._tracking.handle(message)
        if not isinstance(message, Seen):
            return answers
        if message.has_odometry:
            self._hear(message)
        if message.has_odometry and not (self._lost.any() or self._suspected.any()):
            return answers
        return [self._doubted(each) if isinstance(each, Pose) else each for each in answers]

    def _hear(self, seen: Seen) -> None:
        before, self._heard = self._heard, seen
        if before is None or seen.stamp <= before.stamp:
            return
        step = np.array(ground_step(before.odometry, seen.odometry, seen.stamp - before.stamp))
        seconds, speeds = (seen.stamp - before.stamp) / NS_PER_SECOND, _sizes(self._velocity)
        self._lost += self._suspected * (_sizes(step) > STILL * seconds).any()
        is_long = seconds > max(LONG_SILENCE, LONG_SILENCE_STEPS * self._interval)
        is_short = (_sizes(step) < COUNTED_SECONDS * (speeds + STILL)).all()
        is_suspect = is_long and is_short and (speeds > STILL).any()
        self._suspected = self._variances(seconds) * is_suspect
        self._velocity, self._interval = step / seconds, seconds

    def _variances(self, seconds: float) -> Array:
        spread = np.maximum(_sizes(self._velocity), LEAST_SPREAD)
        return np.minimum(spread * seconds, MAX_SIGMAS) ** 2

    def _doubted(self, pose: Pose) -> Pose:
        return _widened(self._guessed(pose), self._lost + self._suspected)

    def _guessed(self, pose: Pose) -> Pose:
        """From a pose at the place of the last odometry."""
        if self._heard is None or pose.stamp == self._heard.stamp:
            return pose
        seconds, mounting = (
            (pose.stamp - self._heard.stamp) / NS_PER_SECOND,
            self._heard.ground_from_camera,
        )
        x, y, turn = (self._velocity * FADING * -np.expm1(-seconds / FADING)).tolist()
        x, y, _ = se2.compose((0.0, 0.0, turn / 2), (x, y, 0.0))
        step = se3.invert(mounting) @ se2.lifted((x, y, turn)) @ mounting
        moved = replace(
            pose,
            map_from_camera=pose.map_from_camera @ step,
            state=TrackingState.COASTING,
            keyframe_from_camera=pose.keyframe_from_camera @ step,
        )
        return _widened(moved, self._variances(seconds))


class CoastingInMap(Coasting):
    """Wraps the tracking that localises, which hears no frame without odometry.

    It would take the guess's doubt for drift, and give up a place that the odometry leads back to.
    """

    def __init__(self, tracking: Stage, _: Map) -> None:
        super().__init__(tracking)
        self._pose: Pose | None = None

    def handle(self, message: Message) -> Sequence[Message]:
        if not isinstance(message, Seen):
            return self._tracking.handle(message)
        if not message.has_odometry:
            pose, stamp = self._pose, message.stamp
            return [Lost(stamp) if pose is None else self._guessed(replace(pose, stamp=stamp))]
        self._hear(message)
        answers = self._tracking.handle(message)
        self._pose = next((each for each in answers if isinstance(each, Pose)), None)
        return answers


def _sizes(motion: Array) -> Array:
    return np.array([math.hypot(*motion[:2]), abs(motion[2])])


def _widened(pose: Pose, variances: Array) -> Pose:
    position, heading = variances.tolist()
    more = np.diag([position, position, 0.0, 0.0, 0.0, heading])
    return replace(pose, covariance=pose.covariance + more)
