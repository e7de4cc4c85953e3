"""The robot's odometry by the camera: tracking's steps, summed in a frame that never jumps."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.live.placement import LEAST_COVARIANCE
from plumbline_slam.pipeline.messages import CameraStep, Lost, Pose
from plumbline_slam.sensors.motion import MAX_EXTRAPOLATION, MAX_VELOCITY_SIGMAS, twist_of

COASTED_COVARIANCE = np.diag(np.repeat(MAX_VELOCITY_SIGMAS, 3) ** 2)
"""Added to a twist that the images did not measure. A filter then neither follows a guess nor
counts the wheels twice."""
LEVELLING_TIME = 2.0
"""Time constant in seconds with which the tilt and the height follow those in the building."""
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class OdometryState:
    """What a nav_msgs/Odometry holds. The base of an unmounted camera is its optical frame."""

    stamp: int
    """On the sensor's clock."""
    odom_from_base: Array
    pose_covariance: Array
    """6x6, of position and then rotation, about the odometry's axes."""
    twist: Array
    twist_covariance: Array
    """Mean linear and angular velocity since the previous frame, in the base's axes."""
    is_blind: bool = False
    """Whether neither the images nor other odometry gave the last step."""

    def predicted(self, stamp: int) -> Array:
        """`odom_from_base` at a later time, at constant velocity."""
        seconds = min(max((stamp - self.stamp) / NS_PER_SECOND, 0.0), MAX_EXTRAPOLATION)
        return self.odom_from_base @ _step_by(self.twist * seconds)


class VisualOdometry:
    """It outlives tracking's stage, so a reset or another map costs only one predicted step."""

    def __init__(self) -> None:
        self._state: OdometryState | None = None
        self._stamp = 0
        """On the stages' clock, which never goes back."""
        self._mounting: Array | None = None
        self._covariance = np.zeros((6, 6))
        """Of the pose, in the base's axes."""
        self._lift: float | None = None
        """Metres from a height in `level_from_camera` to that in the odometry."""

    def follow(self, answer: Pose | Lost, capture: CaptureInfo) -> OdometryState:
        """The state at one frame, from tracking's answer to it."""
        last, mounting = self._state, capture.tf.base_from_camera
        stamp, seconds = answer.stamp - capture.clock_shift, answer.stamp - self._stamp
        if last is None or (self._mounting is None and mounting is not None):
            self._covariance, self._lift = np.zeros((6, 6)), None
            start = _start(capture.tf)
            state = OdometryState(stamp, start, LEAST_COVARIANCE, np.zeros(6), COASTED_COVARIANCE)
        else:
            mounting = self._mounting if mounting is None else mounting
            state = self._moved(last, answer.step, mounting, stamp, max(seconds, 1) / NS_PER_SECOND)
        self._state, self._stamp, self._mounting = state, answer.stamp, mounting
        return state

    def _moved(
        self,
        last: OdometryState,
        step: CameraStep | None,
        mounting: Array | None,
        stamp: int,
        seconds: float,
    ) -> OdometryState:
        if step is None:
            moved = _step_by(last.twist * min(seconds, MAX_EXTRAPOLATION))
            noise, self._lift = COASTED_COVARIANCE * seconds**2, None
        elif mounting is None or self._mounting is None:
            moved, noise = step.last_from_now, step.covariance
        else:
            camera_from_base = se3.invert(mounting)
            moved = self._mounting @ step.last_from_now @ camera_from_base
            noise = se3.carried_covariance(step.covariance, camera_from_base)
        pose = last.odom_from_base @ moved
        if step is not None and step.is_measured and mounting is not None:
            pose = self._levelled(pose, step.level_from_camera, mounting, seconds)
        self._covariance = se3.carried_covariance(self._covariance, moved) + noise
        axes, is_coasted = se3.turned_axes(pose), step is None or not step.is_measured
        return OdometryState(
            stamp,
            se3.renormalised(pose),
            _symmetric(axes @ self._covariance @ axes.T) + LEAST_COVARIANCE,
            twist_of(moved) / seconds,
            _symmetric(noise) / seconds**2 + is_coasted * COASTED_COVARIANCE,
            is_blind=is_coasted and not (step is not None and step.by_odometry),
        )

    def _levelled(
        self, pose: Array, level_from_camera: Array | None, mounting: Array, seconds: float
    ) -> Array:
        """A costmap in a frame that tilts or sinks would take the floor for an obstacle."""
        if level_from_camera is None:
            self._lift = None
            return pose
        level = level_from_camera @ se3.invert(mounting)
        if self._lift is None:
            self._lift = float(pose[2, 3] - level[2, 3])
        share = -math.expm1(-seconds / LEVELLING_TIME)
        turn = se3.rotation_from_vector(share * se3.cross(pose[:3, :3] @ level[2, :3], _UP))
        rise = share * (level[2, 3] + self._lift - pose[2, 3])
        return se3.compose(turn @ pose[:3, :3], pose[:3, 3] + rise * _UP)


def _start(tf: TfSnapshot) -> Array:
    """Where a new map starts too: at the wheels' odometry, at the base, or at the camera."""
    if tf.base_from_camera is None:
        return se3.BODY_FROM_OPTICAL
    if tf.odom_from_base is not None:
        return tf.odom_from_base
    # A footprint below the base belongs at z = 0.
    return np.eye(4) if tf.frames.base_from_child is None else se3.invert(tf.frames.base_from_child)


def _step_by(twist: Array) -> Array:
    """The inverse of `twist_of`."""
    shift, turn = twist.reshape(2, 3)
    return se3.from_vector(np.append(se3.rotation_from_vector(turn / 2) @ shift, turn))


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
