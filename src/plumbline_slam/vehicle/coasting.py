"""Pose extrapolation during an odometry dropout, in the modes that need odometry."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.messages import Lost, Message, Pose, VehicleStructure
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.grounding import ground_step

DECAY_TIMES = np.array([3.0, 3.0, 0.7])
"""Decay time constants in seconds of the forward, lateral and angular velocity."""
MIN_VELOCITY_SIGMAS = np.array([0.3, 0.5])
"""Minimum sigma of the extrapolated velocity, in m/s and rad/s; the last speed is used if
larger."""
MAX_SIGMAS = np.array([100.0, math.pi])
"""Metres and radians."""
LONG_DROPOUT, LONG_DROPOUT_STEPS = 1.2, 3.0
"""A dropout is long if it exceeds both this time in seconds and this multiple of the odometry
period."""
COUNTED_SECONDS = 0.8
"""Odometry that covers less than this many seconds of motion in a long dropout may have
restarted."""
STILL = np.array([0.03, 0.05])
"""Speeds in m/s and rad/s below which the vehicle is stationary."""


class Coasting:
    """Wraps a tracking stage; extrapolates the pose with growing covariance in an odometry dropout.

    The added covariance is removed if the odometry kept integrating meanwhile. It stays if the
    odometry lost that motion and the vehicle was moving both before and after.
    """

    def __init__(self, tracking: Stage) -> None:
        self._tracking = tracking
        self._last_odometry: VehicleStructure | None = None
        self._velocity, self._interval = np.zeros(3), math.inf
        """Velocity (x, y, yaw per second) in the ground frame, and its measurement interval in
        s."""
        self._lost, self._suspected = np.zeros(2), np.zeros(2)
        """Position and heading variances of unmeasured motion: confirmed, and only suspected."""

    def handle(self, message: Message) -> Sequence[Message]:
        outputs = self._tracking.handle(message)
        if not isinstance(message, VehicleStructure):
            return outputs
        if message.has_odometry:
            self._on_odometry(message)
        if message.has_odometry and not (self._lost.any() or self._suspected.any()):
            return outputs
        return [self._inflated(each) if isinstance(each, Pose) else each for each in outputs]

    def _on_odometry(self, seen: VehicleStructure) -> None:
        before, self._last_odometry = self._last_odometry, seen
        if before is None or seen.stamp <= before.stamp:
            return
        step = np.array(ground_step(before.odometry, seen.odometry, seen.stamp - before.stamp))
        seconds, speeds = (seen.stamp - before.stamp) / NS_PER_SECOND, _sizes(self._velocity)
        self._lost += self._suspected * (_sizes(step) > STILL * seconds).any()
        is_long = seconds > max(LONG_DROPOUT, LONG_DROPOUT_STEPS * self._interval)
        is_short = (_sizes(step) < COUNTED_SECONDS * (speeds + STILL)).all()
        is_suspect = is_long and is_short and (speeds > STILL).any()
        self._suspected = self._variances(seconds) * is_suspect
        self._velocity, self._interval = step / seconds, seconds

    def _variances(self, seconds: float) -> Array:
        sigmas = np.maximum(_sizes(self._velocity), MIN_VELOCITY_SIGMAS)
        return np.minimum(sigmas * seconds, MAX_SIGMAS) ** 2

    def _inflated(self, pose: Pose) -> Pose:
        return _widened(self._extrapolated(pose), self._lost + self._suspected)

    def _extrapolated(self, pose: Pose) -> Pose:
        """Extrapolate a pose from the last odometry reading to its own stamp."""
        if self._last_odometry is None or pose.stamp == self._last_odometry.stamp:
            return pose
        seconds, mounting = (
            (pose.stamp - self._last_odometry.stamp) / NS_PER_SECOND,
            self._last_odometry.ground_from_camera,
        )
        x, y, turn = (self._velocity * DECAY_TIMES * -np.expm1(-seconds / DECAY_TIMES)).tolist()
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
    """Wraps localisation-only tracking, and withholds frames without odometry from it.

    The localiser would treat the extrapolation's covariance as drift, and drop a hypothesis that is
    valid again once odometry resumes.
    """

    def __init__(self, tracking: Stage, _: Map) -> None:
        super().__init__(tracking)
        self._pose: Pose | None = None

    def handle(self, message: Message) -> Sequence[Message]:
        if not isinstance(message, VehicleStructure):
            return self._tracking.handle(message)
        if not message.has_odometry:
            pose, stamp = self._pose, message.stamp
            return [Lost(stamp) if pose is None else self._extrapolated(replace(pose, stamp=stamp))]
        self._on_odometry(message)
        outputs = self._tracking.handle(message)
        self._pose = next((each for each in outputs if isinstance(each, Pose)), None)
        return outputs


def _sizes(motion: Array) -> Array:
    return np.array([math.hypot(*motion[:2]), abs(motion[2])])


def _widened(pose: Pose, variances: Array) -> Pose:
    position, heading = variances.tolist()
    more = np.diag([position, position, 0.0, 0.0, 0.0, heading])
    return replace(pose, covariance=pose.covariance + more)
