"""The base of every tracking stage that needs odometry: dead reckoning, keyframes and the pose."""

from abc import ABC, abstractmethod

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.pipeline.messages import Pose, VehicleStructure
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.dead_reckoning import NO_STEP, DeadReckoning
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.vehicle.ground_steps import GroundSteps
from plumbline_slam.vehicle.spot import Spot

REMEMBERED = 200
"""Number of recent keyframes for which an update from mapping is still accepted."""


class VehicleTracking(ABC):
    """The vehicle's pose is held as a keyframe's pose and a step from there."""

    def __init__(self, odometry: WheelOdometry, spot: Spot) -> None:
        self._odometry, self._reckoning, self._spot = odometry, DeadReckoning(), spot
        self._count = self._epoch = 0
        """The numbers of keyframes, and of the map's corrections."""
        self._key_from_ground = np.eye(4)
        """From the newest keyframe's ground frame to its camera, with the estimated tilt."""
        self._ground_steps = GroundSteps(odometry)
        self._reported: tuple[int, se2.Pose2] | None = None
        """The previous frame's keyframe, and its step from there."""

    @abstractmethod
    def _key_pose(self, keyframe: int) -> se2.Pose2:
        """A recent keyframe's ground frame in the map, as last corrected."""

    def _read_odometry(self, seen: VehicleStructure) -> None:
        if seen.has_odometry:
            self._reckoning.read(seen.stamp, seen.odometry)

    def _new_keyframe(self, ground_from_camera: Array) -> int:
        """Make a view the pose's reference. Returns its id."""
        self._count, self._key_from_ground = self._count + 1, se3.invert(ground_from_camera)
        return self._count - 1

    def _report(
        self,
        seen: VehicleStructure,
        state: TrackingState,
        step: se2.Pose2,
        ground_from_camera: Array,
        covariance: Array,
    ) -> Pose:
        """`step` leads from the newest keyframe to the last odometry reading."""
        if not seen.has_odometry:
            coasted = self._odometry.calibrated(self._reckoning.extrapolated(seen.stamp), seen.base)
            step, state = se2.compose(step, coasted), TrackingState.COASTING
        position, heading = self._reckoning.variances(seen.stamp).tolist()
        moved, map_from_key = se2.lifted(step) @ ground_from_camera, self._key_pose(self._count - 1)
        tracked = NO_STEP
        if self._reported is not None:
            before = se2.compose(self._key_pose(self._reported[0]), self._reported[1])
            tracked = se2.between(before, se2.compose(map_from_key, step))
        self._reported = self._count - 1, step
        return Pose(
            seen.stamp,
            se2.lifted(map_from_key) @ moved,
            covariance + np.diag([position, position, 0.0, 0.0, 0.0, heading]),
            state,
            self._epoch,
            self._count - 1,
            self._key_from_ground @ moved,
            step=self._ground_steps.to(seen, tracked, state != TrackingState.COASTING),
        )
