"""The ground frame: on the floor under the camera, with z up and the vehicle's heading."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.geometry.triples import rotation_of
from plumbline_slam.sensors.wheel_odometry import is_reset


def ground_step(before: Array, now: Array, nanoseconds: int) -> se2.Pose2:
    """The relative pose between two (x, y, yaw); zero if the odometry must have been reset."""
    x, y, turn = se2.between(tuple(before.tolist()), tuple(now.tolist()))
    was_reset = is_reset(math.hypot(x, y), turn, nanoseconds / NS_PER_SECOND)
    return (0.0, 0.0, 0.0) if was_reset else (x, y, turn)


def tilted(ground_from_camera: Array, pitch: float, roll: float) -> Array:
    """The camera's pose, corrected by the estimated pitch and roll of the level frame."""
    corrected = ground_from_camera.copy()
    corrected[:3, :3] = np.array(rotation_of(0.0, pitch, roll)).T @ ground_from_camera[:3, :3]
    return corrected
