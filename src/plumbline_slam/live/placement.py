"""From the camera's pose to the robot's, and to `map -> odom`."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.place.measurement import covariance_at

LEAST_COVARIANCE = np.diag(np.repeat([0.001, math.radians(0.05)], 3) ** 2)
"""Added to every pose covariance: the first pose's is zero, which a filter cannot invert."""


def map_from_base(map_from_camera: Array, tf: TfSnapshot) -> Array:
    """The base pose. A camera without a mounting is its own base."""
    mounting = tf.base_from_camera
    return map_from_camera if mounting is None else map_from_camera @ se3.invert(mounting)


def raised(poses: Array, lift: float) -> Array:
    return se3.compose(np.eye(3), np.array([0.0, 0.0, lift])) @ poses


def base_path(
    keyframes: Trajectory, stored: int, captures: Sequence[CaptureInfo]
) -> tuple[list[int], list[Array]]:
    """The sensor stamp and base pose of each keyframe. `captures` follow the `stored` first ones.

    A map holds no mounting, so stored keyframes get this run's, or stay camera poses.
    """
    stamps, poses = keyframes.stamps.tolist(), list(keyframes.poses)
    if captures:
        poses[:stored] = [map_from_base(pose, captures[0].tf) for pose in poses[:stored]]
    for index, capture in zip(range(stored, len(poses)), captures, strict=False):
        stamps[index] -= capture.clock_shift
        poses[index] = map_from_base(poses[index], capture.tf)
    return stamps, poses


def base_covariance(map_from_camera: Array, covariance: Array, tf: TfSnapshot) -> Array:
    """6x6 covariance of the base's position and rotation in the map's axes, from the camera's."""
    lever = map_from_base(map_from_camera, tf)[:3, 3] - map_from_camera[:3, 3]
    return covariance_at(lever, covariance) + LEAST_COVARIANCE


def map_from_odom(map_from_camera: Array, tf: TfSnapshot) -> Array | None:
    if tf.odom_from_base is None or tf.base_from_camera is None:
        return None
    return map_from_base(map_from_camera, tf) @ se3.invert(tf.odom_from_base)
