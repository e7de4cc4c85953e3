"""A vehicle's motion from frame to frame, for the visual odometry."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.messages import CameraStep, VehicleStructure
from plumbline_slam.sensors.dead_reckoning import NO_STEP
from plumbline_slam.sensors.grounding import ground_step
from plumbline_slam.sensors.wheel_odometry import WheelOdometry

CORRECTION_TIME = 1.0
"""Time constant in seconds with which the images' corrections enter the steps."""
CORRECTION_LIMITS = np.array([[0.1, 0.0], [0.1, 0.0], [math.radians(10.0), 0.1]])
"""The largest correction of x, y and yaw (rows) per metre driven and per radian turned."""
OFF_FLOOR_SIGMA = 0.001
"""Sigma of a step's height, roll and pitch, in metres and radians."""


class GroundSteps:
    """The calibrated odometry's steps, steered towards the tracked pose.

    These modes correct the pose only now and then, and by much after a slip. Each correction is
    spread over the motion that follows, so the steps have no spike, and are zero at rest.
    """

    def __init__(self, odometry: WheelOdometry) -> None:
        self._odometry = odometry
        self._last: VehicleStructure | None = None
        self._lag: se2.Pose2 = NO_STEP
        """The tracked pose, in the frame to which the steps so far lead."""
        self._velocity = np.zeros(3)

    def to(
        self, seen: VehicleStructure, tracked: se2.Pose2, is_measured: bool
    ) -> CameraStep | None:
        """`tracked` is the change of tracking's pose since the last frame, but for the map's."""
        last, self._last = self._last, seen
        if last is None:
            return None
        seconds = (seen.stamp - last.stamp) / NS_PER_SECOND
        x, y, turn = predicted = self._predicted(last, seen, tracked)
        lag = se2.compose(self._lag, tracked)
        limits = CORRECTION_LIMITS @ (math.hypot(x, y), abs(turn))
        share = -math.expm1(-seconds / CORRECTION_TIME)
        correction = np.clip(share * np.array(se2.between(predicted, lag)), -limits, limits)
        step = se2.compose(predicted, tuple(correction.tolist()))
        self._lag, self._velocity = se2.between(step, lag), np.array(step) / seconds

        variances = np.full(6, OFF_FLOOR_SIGMA**2)
        variances[[0, 1, 5]] = self._variances(predicted) + correction**2
        mounting, by_odometry = seen.ground_from_camera, last.has_odometry and seen.has_odometry
        # A flying height is estimated, and changes by its noise as much as by any climb.
        variances[2] += (mounting[2, 3] - last.ground_from_camera[2, 3]) ** 2
        return CameraStep(
            se3.invert(last.ground_from_camera) @ se2.lifted(step) @ mounting,
            se3.carried_covariance(np.diag(variances), mounting),
            by_odometry,
            is_measured and by_odometry,
        )

    def _predicted(
        self, last: VehicleStructure, seen: VehicleStructure, tracked: se2.Pose2
    ) -> se2.Pose2:
        if not seen.has_odometry:
            return tracked
        if not last.has_odometry:
            # The tracked pose now takes up the whole dropout's error.
            return tuple((self._velocity * (seen.stamp - last.stamp) / NS_PER_SECOND).tolist())
        counted = ground_step(last.odometry, seen.odometry, seen.stamp - last.stamp)
        return self._odometry.calibrated(self._odometry.unbiased(counted), seen.base)

    def _variances(self, step: se2.Pose2) -> Array:
        of_scale = self._odometry.calibration.scale_sigma * np.array([*step[:2], 0.0])
        return self._odometry.variances(step) + of_scale**2
