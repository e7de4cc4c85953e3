"""The base of every tracking stage that needs odometry: dead reckoning, keyframes and the pose."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.pipeline.messages import Pose, VehicleStructure
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.dead_reckoning import DeadReckoning
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.vehicle.spot import Spot

REMEMBERED = 200
"""Number of recent keyframes for which an update from mapping is still accepted."""


class VehicleTracking:
    """The vehicle's pose is held as a keyframe's pose and a step from there."""

    def __init__(self, odometry: WheelOdometry, spot: Spot) -> None:
        self._odometry, self._reckoning, self._spot = odometry, DeadReckoning(), spot
        self._count = self._epoch = 0
        """The numbers of keyframes, and of the map's corrections."""
        self._key_from_ground = np.eye(4)
        """From the newest keyframe's ground frame to its camera, with the estimated tilt."""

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
        map_from_key: se2.Pose2,
        step: se2.Pose2,
        ground_from_camera: Array,
        covariance: Array,
    ) -> Pose:
        """`step` leads from the newest keyframe to the last odometry reading."""
        if not seen.has_odometry:
            coasted = self._odometry.calibrated(self._reckoning.extrapolated(seen.stamp), seen.base)
            step, state = se2.compose(step, coasted), TrackingState.COASTING
        position, heading = self._reckoning.variances(seen.stamp).tolist()
        moved = se2.lifted(step) @ ground_from_camera
        return Pose(
            seen.stamp,
            se2.lifted(map_from_key) @ moved,
            covariance + np.diag([position, position, 0.0, 0.0, 0.0, heading]),
            state,
            self._epoch,
            self._count - 1,
            self._key_from_ground @ moved,
        )
