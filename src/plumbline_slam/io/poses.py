"""Poses as seven numbers (x y z qx qy qz qw), the form of both TUM rows and ROS messages."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory

PoseRow = tuple[float, ...]
StampedRow = tuple[int, PoseRow]

QUATERNION_TOLERANCE = 0.05
"""How far from one a quaternion's length may be. Rounding stays well inside this."""


def is_pose(row: PoseRow) -> bool:
    """Whether these are seven finite numbers that end in a unit quaternion."""
    return (
        len(row) == 7
        and all(map(math.isfinite, row))
        and abs(math.hypot(*row[3:]) - 1.0) <= QUATERNION_TOLERANCE
    )


def pose_row(point: Any, quaternion: Any) -> PoseRow:
    """The two halves of a geometry_msgs/Pose or Transform."""
    return point.x, point.y, point.z, quaternion.x, quaternion.y, quaternion.z, quaternion.w


def trajectory_of(rows: Sequence[StampedRow]) -> Trajectory:
    """The rows in time order; of several with one stamp, the first."""
    if not rows:
        return Trajectory(np.empty(0, dtype=np.int64), np.empty((0, 4, 4)))
    stamps, first = np.unique(np.array([row[0] for row in rows], np.int64), return_index=True)
    values = np.array([row[1] for row in rows], dtype=float)[first]
    return Trajectory(stamps, se3.from_quaternion(values[:, :3], values[:, 3:]))
