"""A vehicle's odometry in the ground frame: on the floor under the camera, with its heading."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.geometry.triples import rotation_of
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.motion import MAX_ODOMETRY_SPEED, MAX_ODOMETRY_STEP


def ground_pose(odom_from_base: Array, odom_from_camera: Array) -> tuple[se2.Pose2, Array]:
    """x, y and yaw of the ground frame by odometry, and `ground_from_odom`."""
    x, y = odom_from_camera[:2, 3].tolist()
    pose = x, y, math.atan2(odom_from_base[1, 0], odom_from_base[0, 0])
    return pose, se2.lifted(se2.invert(pose))


def ground_step(before: Array, now: Array, nanoseconds: int) -> se2.Pose2:
    """The relative pose between two (x, y, yaw); zero if the odometry must have been reset."""
    step = se2.between(tuple(before.tolist()), tuple(now.tolist()))
    distance, turn = (
        least + nanoseconds / NS_PER_SECOND * speed
        for least, speed in zip(MAX_ODOMETRY_STEP, MAX_ODOMETRY_SPEED, strict=True)
    )
    return step if math.hypot(*step[:2]) < distance and abs(step[2]) < turn else (0.0, 0.0, 0.0)


def tilted(ground_from_camera: Array, pitch: float, roll: float) -> Array:
    """The camera's pose, corrected by the estimated pitch and roll of the level frame."""
    corrected = ground_from_camera.copy()
    corrected[:3, :3] = np.array(rotation_of(0.0, pitch, roll)).T @ ground_from_camera[:3, :3]
    return corrected


def no_first_odometry(mode: str, frame: Frame) -> InputError:
    lack = "odometry" if frame.base_from_camera is not None else "a mounting"
    return InputError(
        f"the {mode} mode needs odometry and the camera's mounting, and the first frame lacks "
        f"{lack}; with depth, the atlanta mode works without either"
    )
