"""What the makers of public datasets state on their websites and leave out of the downloads."""

import re
from typing import TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import Trajectory

Stamps = TypeVar("Stamps", int, Array)

TUM_CAMERAS = {
    "1": Camera(640, 480, 517.3, 516.5, 318.6, 255.3, (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": Camera(640, 480, 520.9, 521.0, 325.1, 249.7, (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": Camera(640, 480, 535.4, 539.2, 320.1, 247.6),
}
"""The colour cameras of the TUM RGB-D benchmark, by the number after `freiburg`."""
TUM_DEPTH_UNITS = 5000.0
"""Depth units per metre. ICL-NUIM, ETH3D and Bonn use the same."""

SEVEN_SCENES_CAMERA = Camera(640, 480, 585.0, 585.0, 320.0, 240.0)
"""The depth camera of 7-Scenes' Kinect. The colour camera was never calibrated."""
PRIMESENSE_CAMERA = Camera(640, 480, 525.0, 525.0, 319.5, 239.5)
REPLICA_CAMERA, REPLICA_DEPTH_UNITS = Camera(1200, 680, 600.0, 600.0, 599.5, 339.5), 6553.5
"""Replica's camera and depth units per metre, as iMAP and NICE-SLAM rendered it."""

ICL_CAMERA = Camera(640, 480, 481.2, 480.0, 319.5, 239.5)
"""ICL-NUIM's camera, with the sign of its negative fy changed."""
ICL_FRAME_RATE = 30


def tum_camera(name: str, notes: list[str]) -> Camera | None:
    """The camera of the TUM sequence with this name, if it is one."""
    match = re.search(r"freiburg([123])(?!\d)", name.lower())
    if match is None:
        return None
    notes.append(f"no calibration file: using TUM's published intrinsics for {match[0]}")
    return TUM_CAMERAS[match[1]]


def icl_stamp(frame_number_as_stamp: Stamps) -> Stamps:
    """The time of a frame whose number was read as seconds."""
    return (frame_number_as_stamp + ICL_FRAME_RATE // 2) // ICL_FRAME_RATE


def icl_ground_truth(published: Trajectory) -> Trajectory:
    """ICL-NUIM's poses in time, and mirrored in y to suit a camera whose fy is positive."""
    mirror = np.diag([1.0, -1.0, 1.0, 1.0])
    return Trajectory(icl_stamp(published.stamps), mirror @ published.poses @ mirror)
