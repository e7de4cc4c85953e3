"""Reading `initialpose`, the user's guess of the base's pose."""

from typing import Any

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.io.poses import is_pose, pose_row
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.pipeline.initial_pose import InitialPose


def read_initial_pose(message: Any, map_frame: str) -> InitialPose:
    """From a `PoseWithCovarianceStamped`. One that cannot be used raises `InputError`."""
    frame = frame_name(message.header.frame_id)
    if frame not in ("", frame_name(map_frame)):
        raise InputError(f"it is in the frame '{frame}'; give it in '{map_frame}'")
    row = pose_row(message.pose.pose.position, message.pose.pose.orientation)
    if not np.isfinite(row).all():
        raise InputError("it holds a NaN or an infinity")
    if not is_pose(row):
        raise InputError("its orientation is no unit quaternion; for no turn, set w to 1")
    return InitialPose(
        se3.from_quaternion(np.array(row[:3]), np.array(row[3:])),
        np.array(message.pose.covariance, float).reshape(6, 6),
        header_stamp(message),
    )
